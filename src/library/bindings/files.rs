//! Saving and loading results that have left their solver.

use std::path::Path;

use super::{Axes, Results, SolutionFile};
use crate::library::save::on_grid_of;
use crate::library::team::Team;
use crate::library::{Communicator, Error};
use crate::parallel::{Group, World};
use crate::storage::archive::{Archive, Unreadable};
use crate::storage::folder::SOLUTION;
use crate::{config, error, notice};

/// As [`Solution::save`](crate::Solution::save), for results that these `ranks` have found. With `replaces`, the folder may
/// hold earlier results. Collective.
pub fn save(
    results: &Results<&[f64]>,
    (folder, replaces): (&Path, bool),
    ranks: Option<&Communicator>,
) -> Result<(), Error> {
    let mut team = Team::new(ranks.map_or_else(Group::alone, |ranks| ranks.0.clone()));
    let parse = || config::parse(&results.files[0].provenance.configuration, SOLUTION.as_ref(), &[], None);
    // The configuration's warnings came with the solve, and are not logged again.
    let config = team.ranks.agree(notice::collect_beyond(false, &[], parse).0).map_err(Error::new)?;
    let summary = serde_json::from_str(&results.summary).unwrap_or_default();
    let (config, portions) = on_grid_of(&config, &summary, &mut team).map_err(Error::new)?;
    let mut arrays = results.files.iter().flat_map(|file| &file.arrays);
    let misfit = arrays.find(|(_, values)| team.works() && values.len() != portions.length());
    let lengths = misfit.map_or(Ok(()), |(name, values)| {
        Err(error::Error::bad_input(format!(
            "cannot save to {}: {name} has {} values, and its part of the grid {}; save a result as it was solved",
            folder.display(),
            values.len(),
            portions.length()
        )))
    });
    team.ranks.agree(lengths).map_err(Error::new)?;
    results.save((folder, Some(replaces)), (&config, &team, &portions)).map_err(Error::new)
}

/// All of a solution's file in any format version, verified, for this process alone.
pub fn load(path: &Path) -> Result<(SolutionFile, Axes), Error> {
    let read = || -> Result<_, Unreadable> {
        let archive = Archive::open(path, World::single())?;
        let others = archive.names.iter().filter(|name| *name != "u" && !name.contains('/'));
        let names = ["u".to_owned()].into_iter().chain(others.cloned());
        let arrays = names.map(|name| archive.read_whole(&name).map(|values| (name, values)));
        let (arrays, axes) = (arrays.collect::<Result<_, _>>()?, archive.axes()?);
        Ok((SolutionFile { name: SOLUTION.into(), provenance: archive.header.into(), arrays }, axes))
    };
    read().map_err(|reason| {
        let remedy = match reason {
            Unreadable::Newer(_) => "use the release that wrote it",
            _ => "name the folder of a finished run, or a whole copy of its solution",
        };
        super::bad_input(format!("cannot load {}: {reason}; {remedy}", path.display()))
    })
}
