//! Saving results in the files that the program writes.

use std::path::Path;
use std::sync::Arc;

use serde_json::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::fingerprint::Fingerprint;
use super::points::Portions;
use super::record::Provenance;
use super::team::Team;
use crate::config::{Config, UNEXPANDED, is_unexpanded};
use crate::error::{Error, Result};
use crate::grid::{Field, Slab};
use crate::storage::folder::{Folder, SOLUTION};
use crate::storage::{archive, atomic, xdmf};

/// This rank's part of all that a solution's file holds.
pub struct SolutionFile<Array = Vec<f64>> {
    /// Its path within the folder of results.
    pub name: String,
    /// What it says of the solve. Only the root's counts.
    pub provenance: Provenance,
    /// u, then perhaps `u - exact` and the fields of `output.fields`, each after its name in the file.
    pub arrays: Vec<(String, Array)>,
}

impl SolutionFile {
    pub(super) fn new(name: &str, provenance: Provenance, arrays: Vec<(&str, Vec<f64>)>) -> Self {
        let arrays = arrays.into_iter().map(|(name, values)| (name.into(), values)).collect();
        Self { name: name.into(), provenance, arrays }
    }

    /// On a rank that only waits for the root to solve a line.
    pub(super) fn of_idle_rank(config: &Config) -> Self {
        let provenance = Provenance::new(config.as_run(), Fingerprint::default(), None);
        let stored = Vec::from_iter(config.problem.stored.iter().flat_map(|field| field.array_names(1)));
        Self::new(
            SOLUTION,
            provenance,
            ["u"]
                .into_iter()
                .chain(stored.iter().map(String::as_str))
                .map(|name| (name, Vec::new()))
                .collect(),
        )
    }
}

/// All that a folder of results holds.
pub struct Results<Array = Vec<f64>> {
    /// `solution.h5`, then those of `solutions/`.
    pub files: Vec<SolutionFile<Array>>,
    /// The text of `summary.json`.
    pub summary: String,
    /// The text of `branch.csv` or of `time.csv`.
    pub table: Option<String>,
}

impl<Array: AsRef<[f64]>> Results<Array> {
    /// With `overwrite`, earlier results go once these are complete. It is `None` for a caller who has no such option.
    /// Collective.
    pub(super) fn save(
        &self,
        (path, overwrite): (&Path, Option<bool>),
        (config, team, portions): (&Config, &Team, &Portions),
    ) -> Result<()> {
        let option = if overwrite == Some(true) { ", overwrite" } else { "" };
        let result = xxh3_64(self.summary.as_bytes()) as u32;
        team.open(format_args!("save({path:?}{option}) on result {result:08x}"), None, false)?;
        let save = || {
            let slab = &Slab::new(config.problem.grid.clone(), portions.0.world);
            let saved = self.write(&claim(path, overwrite, slab)?, config, (slab, portions));
            // The solver may be gone, and nothing else would give the memory of the written fields back.
            Field::release_spares();
            saved
        };
        team.hear(&[], || team.run(save)).0
    }

    /// The summary comes last, as the sign that all else is there.
    fn write(&self, folder: &Folder, config: &Config, (slab, portions): (&Slab, &Portions)) -> Result<()> {
        folder.discard_replacement()?;
        let results = folder.results_beside_earlier(false)?;
        for file in self.files.iter().filter(|file| config.output.solution || file.name != SOLUTION) {
            let fields = Vec::from_iter(
                file.arrays.iter().map(|(_, values)| portions.to_field(slab, values.as_ref())),
            );
            let arrays = Vec::from_iter(file.arrays.iter().map(|(name, _)| name.as_str()).zip(&fields));
            archive::write_as_guest(
                &results.resolve(&file.name),
                slab,
                &file.provenance.clone().into(),
                &arrays,
            )?;
            xdmf::write_beside(&results.resolve(&file.name), slab, &config.problem.stored)?;
        }
        if let Some(table) = slab.world.on_root(|| self.table.clone()) {
            let path = if config.schedule.is_some() { results.time_table() } else { results.branch_table() };
            slab.world.on_root(|| atomic::write(&path, table.as_bytes()))?;
        }
        if config.schedule.is_some() {
            let summary: Value = serde_json::from_str(&self.summary).unwrap_or_default();
            let saved = summary["times"].as_array().into_iter().flatten();
            let last = summary["time"]["reached"]
                .as_f64()
                .filter(|_| config.output.solution)
                .map(|time| (time, SOLUTION));
            let frames =
                saved.filter_map(|entry| entry["time"].as_f64().zip(entry["file"].as_str())).chain(last);
            xdmf::write_series(&results.time_series(), frames, slab, &config.problem.stored)?;
        }
        if !config.output.solution {
            folder.discard_solution()?;
        }
        folder.publish(&results, &self.summary)
    }
}

/// The configuration on the grid that a `summary` names, which `grid.accuracy` has chosen, and this rank's part of it.
pub(super) fn on_grid_of(
    config: &Config,
    summary: &Value,
    team: &mut Team,
) -> Result<(Arc<Config>, Portions)> {
    let cells: Option<Vec<usize>> = serde_json::from_value(summary["cells"].clone()).ok();
    let is_of_grid = |cells: &Vec<usize>| {
        config.solver.accuracy.goal.is_some() && cells.len() == config.problem.grid.dimensions()
    };
    let config =
        cells.filter(is_of_grid).map_or_else(|| Ok(config.clone()), |cells| config.with_cells(&cells))?;
    let portions = Portions::new(&team.divide(&config.problem.grid), config.stated_split().is_some());
    Ok((config.into(), portions))
}

/// Collective.
fn claim(path: &Path, overwrite: Option<bool>, slab: &Slab) -> Result<Folder> {
    let refuse = |reason: &str| Err(Error::bad_input(format!("cannot save to {}: {reason}", path.display())));
    if is_unexpanded(path) {
        return refuse(UNEXPANDED);
    }
    let folder = Folder::claim(path, slab.world)?;
    match overwrite {
        Some(_) if folder.holds_checkpoints()? => {
            refuse("it holds the checkpoints of a run; remove them, or choose another folder")
        }
        Some(false) if folder.holds_a_run()? => {
            refuse("it holds the results of another solve; pass overwrite=True, or choose another folder")
        }
        None if folder.holds_a_run()? => refuse(
            "it holds the results or checkpoints of another solve; remove them, or choose another folder",
        ),
        _ => Ok(folder),
    }
}
