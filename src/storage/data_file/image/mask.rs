//! The `.msk` file that GDAL keeps beside a map: a TIFF image whose zeros mark missing values.

use std::fs::File;
use std::path::Path;

use super::damaged;
use super::directory::Directories;
use super::page::Page;
use super::rows::Rows;
use crate::storage::data_file::{Reading, batches, unreadable};

pub struct Mask {
    file: File,
    page: Page,
}

impl Mask {
    /// For a map with these `extents`: its rows and its columns.
    pub fn open(path: &Path, extents: &[usize]) -> Reading<Self> {
        let file = File::open(path).map_err(unreadable)?;
        let mut directories = Directories::open(&file)?;
        let page = directories.with(directories.first, Page::read)?;
        if extents != [page.height, page.width] {
            return Err(format!("it has {} x {} pixels, unlike the map; remove it", page.width, page.height));
        }
        Ok(Self { file, page })
    }

    /// Sets masked values to NaN. It takes runs that follow one another, each after the place of its first value.
    pub fn applier(&self) -> impl FnMut(usize, &mut [f64]) -> Reading<()> {
        let (width, samples) = (self.page.width, self.page.samples());
        let (mut rows, mut opacities) = (None, Vec::new());
        move |start, values| {
            for run in batches(start..start + values.len(), width) {
                if rows.is_none() || run.start.is_multiple_of(width) {
                    let rows =
                        rows.get_or_insert_with(|| Rows::new(&self.file, &self.page, 0, run.start / width));
                    rows.next(&mut opacities).map_err(damaged)?;
                }
                let masked = run.filter(|place| opacities[place % width * samples] == 0.0);
                masked.for_each(|place| values[place - start] = f64::NAN);
            }
            Ok(())
        }
    }
}
