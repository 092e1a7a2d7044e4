//! The arrays that a TIFF file holds one after another, and which of them is meant.

use std::collections::HashSet;

use serde::{Deserialize, Serialize};
use tiff::tags::Tag;

use super::description::{Description, PageAxis, pages};
use super::directory::Directories;
use super::page::Page;
use super::{damaged, ome};
use crate::model::FieldSource;
use crate::storage::data_file::{Notes, Reading, listed};

/// The bits of NewSubfileType that mark a thumbnail or overview, and a mask for another page.
const OVERVIEW: usize = 0b001;
const MASK: usize = 0b100;

/// Where the directories of a page and of its mask are.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Entry {
    pub directory: u64,
    pub mask: Option<u64>,
}

/// One array.
#[derive(Clone)]
pub struct Series {
    pub description: Description,
    /// The numbers of its directories in the file, in the order of the array. There is at least one.
    pub pages: Vec<usize>,
}

impl Series {
    fn plain(pages: Vec<usize>) -> Self {
        let axes = vec![PageAxis { count: pages.len(), is_channel: false }];
        Self { description: Description { axes, ..Description::default() }, pages }
    }

    fn is_plain_stack(&self) -> bool {
        let mut long = self.description.axes.iter().filter(|axis| axis.count > 1);
        pages(&self.description.axes) == self.pages.len()
            && long.next().is_none_or(|axis| !axis.is_channel)
            && long.next().is_none()
    }
}

/// The series that `source` names, or the only one: its description and its pages.
pub fn choose(
    file: &mut Directories,
    source: &FieldSource,
    notes: &mut Notes,
) -> Reading<(Description, Vec<Entry>)> {
    let entries = entries(file)?;
    let text = file.with(file.first, |tags| tags.text(Tag::ImageDescription))?;
    // A page that was saved on its own may still describe all that it came from.
    let is_ome = text.contains("<OME") && entries.len() > 1;
    let by_ome = if is_ome { ome::series(&text, entries.len()) } else { None };
    if is_ome && by_ome.is_none() {
        notes.warnings.push(
            "its OME description does not tell which planes its pages are, so they are read as slices in the \
             file's order; save it as a plain stack if they are not"
                .into(),
        );
    }
    let mut all = by_ome.clone().unwrap_or_default();
    all.retain(|series| series.pages.iter().all(|&page| entries[page].is_some()));
    if all.is_empty() {
        all = described_series(file, &entries)?;
    }
    let first_page = entries[all[0].pages[0]].map_or(file.first, |entry| entry.directory);
    let Page { width, height, .. } = file.with(first_page, Page::read)?;
    let joined = Series::plain(all.iter().flat_map(|series| series.pages.clone()).collect());
    // Slices that were appended one by one each describe only themselves.
    let are_slices = by_ome.is_none()
        && all
            .iter()
            .all(|one| pages(&one.description.axes) == 1 && one.description.name == all[0].description.name);
    let is_confirmed = all.iter().all(Series::is_plain_stack)
        && source
            .shape
            .as_ref()
            .is_some_and(|shape| shape.iter().product::<usize>() / (width * height) == joined.pages.len());
    let chosen = match (&source.dataset, &all[..]) {
        (Some(wanted), _) => {
            let named = all.iter().position(|series| series.description.name.as_ref() == Some(wanted));
            let number =
                named.or(wanted.parse().ok()).filter(|&number| number < all.len()).ok_or_else(|| {
                    format!(
                        "it has no series \"{wanted}\"; remove `dataset`, or set it to one of: {}",
                        list(&all)
                    )
                })?;
            notes.remarks.push(format!("series {}", title(number, &all[number])));
            all.swap_remove(number)
        }
        (None, [only]) => only.clone(),
        _ if are_slices || is_confirmed => {
            let unusual_axes = all[0].description.unusual_axes.clone();
            Series { description: Description { unusual_axes, ..joined.description }, ..joined }
        }
        _ => {
            return Err(format!(
                "it holds {} series; choose one with `dataset`, or join them into one stack with `shape`: {}",
                all.len(),
                list(&all)
            ));
        }
    };
    Ok((chosen.description, chosen.pages.into_iter().filter_map(|page| entries[page]).collect()))
}

/// One for each directory, which is `None` for thumbnails, overviews and masks. At least one is a page.
fn entries(file: &mut Directories) -> Reading<Vec<Option<Entry>>> {
    let (mut entries, mut seen, mut next) = (Vec::<Option<Entry>>::new(), HashSet::new(), Some(file.first));
    let mut last_page = None;
    while let Some(directory) = next {
        if !seen.insert(directory) {
            return Err(damaged("its pages form a loop"));
        }
        let kind;
        (kind, next) =
            file.with(directory, |tags| Ok((tags.integer(Tag::NewSubfileType, 0)?, tags.next())))?;
        let kind = kind & (OVERVIEW | MASK);
        if kind == 0 {
            last_page = Some(entries.len());
        } else if let Some(Some(masked)) = last_page.filter(|_| kind == MASK).map(|page| &mut entries[page]) {
            masked.mask = Some(directory);
        }
        entries.push((kind == 0).then_some(Entry { directory, mask: None }));
    }
    // An overview that was saved on its own is an image.
    Ok(if last_page.is_none() { vec![Some(Entry { directory: file.first, mask: None })] } else { entries })
}

/// A description claims the pages that it counts. Pages between such series form one of their own.
fn described_series(file: &mut Directories, entries: &[Option<Entry>]) -> Reading<Vec<Series>> {
    let numbered: Vec<(usize, Entry)> =
        (0..entries.len()).filter_map(|number| Some((number, entries[number]?))).collect();
    let (mut all, mut loose, mut rest) = (Vec::new(), Vec::new(), &numbered[..]);
    while let Some(&(_, Entry { directory, .. })) = rest.first() {
        let description = file.with(directory, |tags| {
            let page = Page::read(tags)?;
            let size = (page.width * page.height).saturating_mul(page.is_alpha.len());
            Ok(Description::parse(&tags.text(Tag::ImageDescription)?, size))
        })?;
        let counted = description.as_ref().filter(|description| !description.has_one_directory);
        let count = counted.map_or(1, |description| pages(&description.axes).clamp(1, rest.len()));
        let claimed;
        (claimed, rest) = rest.split_at(count);
        let pages = claimed.iter().map(|&(number, _)| number);
        if let Some(description) = description {
            all.extend((!loose.is_empty()).then(|| Series::plain(std::mem::take(&mut loose))));
            all.push(Series { description, pages: pages.collect() });
        } else {
            loose.extend(pages);
        }
    }
    // Many programs describe only the first of the slices that they append.
    if let [Series { description, pages: first }] = &all[..]
        && pages(&description.axes) == 1
        && !loose.is_empty()
    {
        return Ok(vec![Series::plain([&first[..], &loose].concat())]);
    }
    all.extend((!loose.is_empty()).then(|| Series::plain(loose)));
    Ok(all)
}

fn title(number: usize, series: &Series) -> String {
    let name = series.description.name.as_ref().map_or_else(String::new, |name| format!(" or {name:?}"));
    let count = pages(&series.description.axes);
    format!("\"{number}\"{name} ({count} page{})", if count == 1 { "" } else { "s" })
}

fn list(all: &[Series]) -> String {
    listed(all.iter().enumerate().map(|(number, series)| title(number, series)))
}
