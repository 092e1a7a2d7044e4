//! Fields that are read from the run's own output folder, where it could delete or replace them.

use std::path::PathBuf;

use crate::config::Config;
use crate::error::{Error, Result};
use crate::model::FieldSource;
use crate::storage::folder::Folder;

/// The files that a run reads its fields from.
pub struct Inputs {
    pub sources: Vec<FieldSource>,
    /// The other name of a `solution.h5` that is read, which outlasts its replacement.
    kept: PathBuf,
    reads_solution: bool,
    is_kept_already: bool,
}

impl Inputs {
    /// Refuses any of the program's files in the output folder but `solution.h5`. Of that, a restart reads what the
    /// run began with. For one rank to call, whose [`Survey`] serves all.
    pub fn survey(config: &Config, is_restart: bool) -> Result<Survey> {
        let folder = &config.output.directory;
        let [solution, kept] = Folder::solution_and_kept_input(folder);
        let mut endangered = Vec::new();
        for (index, FieldSource { name, file, .. }) in config.problem.fields.iter().enumerate() {
            let Some(file) = file else { continue };
            match Folder::own_file_behind(folder, file) {
                None => {}
                Some(own) if own == solution => endangered.push(index),
                Some(own) => {
                    let alias =
                        if own == *file { String::new() } else { format!(" it is {}, and", own.display()) };
                    return Err(Error::bad_input(format!(
                        "fields.{name}: {}:{alias} a run in {} deletes or replaces that file; copy it to another \
                         name and read the copy, or choose another folder with --output",
                        file.display(),
                        folder.display()
                    )));
                }
            }
        }
        Ok((endangered, is_restart && kept.is_file()))
    }

    pub fn new(config: &Config, (endangered, is_kept_already): Survey) -> Self {
        let [_, kept] = Folder::solution_and_kept_input(&config.output.directory);
        let mut sources = config.problem.fields.clone();
        if is_kept_already {
            endangered.iter().for_each(|&index| sources[index].file = Some(kept.clone()));
        }
        Self { sources, kept, reads_solution: !endangered.is_empty(), is_kept_already }
    }

    /// Keeps a `solution.h5` that is read, before the run can replace it. What another run has kept goes, so that no
    /// restart takes it for its own input. Collective.
    pub fn secure(&self, folder: &Folder) -> Result<()> {
        if !self.reads_solution {
            return folder.remove(std::slice::from_ref(&self.kept));
        }
        if !self.is_kept_already {
            folder.keep_solution_as_input()?;
        }
        info!("this run reads the solution that it replaces, which is kept as {}", self.kept.display());
        Ok(())
    }
}

/// Which fields are the folder's `solution.h5`, and whether an earlier job of this run has kept that.
pub type Survey = (Vec<usize>, bool);
