//! Which dataset of a file is meant.

use std::collections::VecDeque;

use hdf5::{Dataset, File, LocationType};

use super::dimensions::{bounds, is_scale};
use super::solution::Solution;
use crate::storage::data_file::{Notes, Reading, listed};
use crate::storage::library_version;

/// Links may form a cycle, so the search for datasets is bounded.
const MOST_GROUPS: usize = 1000;

pub fn named(file: &File, name: &str) -> Reading<Dataset> {
    file.dataset(name).map_err(|error| match file.link_exists(name) && file.group(name).is_err() {
        true => cannot_open(name, &error),
        false => {
            let others = list(&Members::of(file).datasets);
            format!("it has no dataset \"{name}\"; set `dataset` to one that it has: {others}")
        }
    })
}

/// The `/u` of our own solution, or the file's only dataset, or the only one with enough axes.
pub fn obvious(file: &File, dimensions: usize, notes: &mut Notes) -> Reading<Dataset> {
    let u = file.dataset("u").ok();
    if let Some(solution) = u.as_ref().filter(|u| Solution::of(file, u).is_some()) {
        return Ok(solution.clone());
    }
    let Members { datasets: all, unreadable } = Members::of(file);
    if let Some(reason) = unreadable {
        return Err(format!("{reason}; if another is meant, choose it with `dataset`: {}", list(&all)));
    }
    let borders: Vec<String> = all.iter().filter_map(|scale| Some(bounds(file, scale)?.name())).collect();
    let is_array = |it: &&Dataset| it.ndim() >= dimensions && !is_scale(it) && !borders.contains(&it.name());
    let arrays: Vec<&Dataset> = all.iter().filter(is_array).collect();
    // MATLAB gives scalars and strings two axes too.
    let is_long = |it: &&Dataset| it.shape().iter().filter(|&&extent| extent > 1).count() >= dimensions;
    let long: Vec<&Dataset> = arrays.iter().copied().filter(is_long).collect();
    match (&all[..], &arrays[..], &long[..], u) {
        ([], ..) => Err("it has no datasets; save the array in it, or name another file".into()),
        ([only], ..) | (_, &[only], ..) | (.., &[only], None) => Ok(only.clone()),
        (.., Some(u)) => {
            notes.warnings.push(format!(
                "it is no solution of this program, and /u is read only for its name; \
                 say which is meant with `dataset`: {}",
                list(&all)
            ));
            Ok(u)
        }
        _ => Err(format!("it has several datasets; choose one with `dataset`: {}", list(&all))),
    }
}

/// What all groups hold.
#[derive(Default)]
struct Members {
    /// The shallowest first.
    datasets: Vec<Dataset>,
    /// The first member that cannot be opened, and why. It may be the one that is meant.
    unreadable: Option<String>,
}

impl Members {
    fn of(file: &File) -> Self {
        let (mut members, mut seen) = (Self::default(), Vec::new());
        let mut groups = VecDeque::from_iter(file.as_group());
        while let Some(group) = groups.pop_front() {
            let token = group.loc_info().ok().map(|info| (info.fileno, info.token));
            if seen.len() == MOST_GROUPS {
                members.unreadable.get_or_insert(format!("it has more than {MOST_GROUPS} groups to search"));
                break;
            } else if seen.contains(&token) {
                continue;
            }
            seen.push(token);
            let names = group.member_names().unwrap_or_else(|error| {
                members.unreadable.get_or_insert(cannot_open(&group.name(), &error));
                Vec::new()
            });
            for name in names {
                match (group.dataset(&name), group.group(&name)) {
                    (Ok(dataset), _) => members.datasets.push(dataset),
                    (_, Ok(inner)) => groups.push_back(inner),
                    _ if group
                        .loc_type_by_name(&name)
                        .is_ok_and(|kind| kind == LocationType::NamedDatatype) => {}
                    (Err(error), _) => {
                        let path = format!("{}/{name}", group.name().trim_end_matches('/'));
                        members.unreadable.get_or_insert(cannot_open(&path, &error));
                    }
                }
            }
        }
        members
    }
}

fn cannot_open(name: &str, error: &hdf5::Error) -> String {
    format!(
        "{} cannot open \"{name}\" ({error}), which may be damaged, a broken link or of a newer layout; \
         save it again (in h5py, without libver='latest')",
        library_version()
    )
}

fn list(datasets: &[Dataset]) -> String {
    listed(datasets.iter().map(|dataset| format!("\"{}\" {:?}", dataset.name(), dataset.shape())))
}
