//! What images and maps share: which way up they are, where they lie, and what their pixels stand for.
//!
//! The file says some of that, and files beside it may say more. As in GDAL, an `.aux.xml` overrules the file,
//! and the file overrules a world file.

mod sidecar;
mod transform;

use std::ffi::OsString;
use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::image::Mask;
use super::missing::is_marker;
use super::stored::{Dimension, Stored};
use super::{Array, Notes, Reading, Sink, path_of};
use crate::grid::Slab;
use crate::model::FieldSource;
use sidecar::Sidecars;
pub use transform::Transform;

pub const CONTROL_POINTS: &str =
    "its ground control points are not applied; resample it north up with `gdalwarp FILE upright.tif`";

/// What a file says of its own pixels.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Annotations {
    pub transform: Option<Transform>,
    /// The width and height of a cell, in a map that does not say where it lies.
    pub cell_size: Option<[f64; 2]>,
    /// The value of TIFF's tag, from 2 to 8, if the first pixel is not at the top left or rows do not run across.
    pub orientation: Option<usize>,
    /// The bits of the pixel that means "no data", which need not be finite.
    pub no_data: Option<u64>,
    pub calibration: Option<Calibration>,
}

/// value = offset + scale * pixel.
#[derive(Clone, Serialize, Deserialize)]
pub struct Calibration {
    pub offset: f64,
    pub scale: f64,
    /// Who says so.
    pub origin: String,
}

/// The values that some pixels stand for.
pub struct Raster<P> {
    /// Its last two indices are the row and the column.
    pixels: P,
    stored: Stored,
    no_data: Option<f64>,
    calibration: Option<Calibration>,
    /// The name and the path of a file whose zeros mark pixels as missing.
    mask: Option<(String, OsString)>,
}

impl<P: Array> Raster<P> {
    /// Collective. `extension` is the usual one of the file's format.
    pub fn new(
        (pixels, mut own): (P, Annotations),
        extension: &str,
        source: &FieldSource,
        slab: &Slab,
        notes: &mut Notes,
    ) -> Reading<Self> {
        let Sidecars { auxiliary, world, mask, notes: found } =
            slab.world.on_root(|| Sidecars::find(path_of(source), extension))?;
        notes.append(found);
        let mut stored = pixels.stored();
        let &[ref pages @ .., height, width] = &stored.extents[..] else { unreachable!("a raster has rows") };
        let mut transforms = Vec::new();
        if let Some((name, auxiliary)) = auxiliary {
            if let Some(marker) = auxiliary.no_data {
                notes.remarks.push(format!("{name} gives the no-data value {}", f64::from_bits(marker)));
                own.no_data = Some(marker);
            }
            if let Some([offset, scale]) = auxiliary.calibration {
                own.calibration = Some(Calibration { offset, scale, origin: name.clone() });
            }
            transforms.extend(auxiliary.transform.map(|transform| (name, transform)));
        }
        transforms.extend(own.transform.map(|transform| (OWN_HEADER.to_owned(), transform)));
        transforms.extend(world);
        let [columns, rows] = directions(&transforms, &own, [width, height], slab, notes)?;
        let page = Dimension { name: Some("page".into()), axis: Some(2), ..Dimension::default() };
        let dimensions = [vec![page; pages.len()], vec![rows, columns]].concat();

        if let Some((name, _)) = &mask {
            if !pages.is_empty() {
                return Err(format!(
                    "{name} masks one page, but this is a stack; use a no-data value instead"
                ));
            }
            notes.remarks.push(format!("{name} masks its missing values"));
        }
        let calibration = own.calibration.filter(|it| [it.offset, it.scale] != [0.0, 1.0]);
        notes.remarks.extend(calibration.as_ref().map(|Calibration { offset, scale, origin }| {
            format!("calibrated as in {origin}: value = {offset} + {scale} * pixel")
        }));
        stored.dimensions = dimensions;
        Ok(Self { pixels, stored, no_data: own.no_data.map(f64::from_bits), calibration, mask })
    }
}

const OWN_HEADER: &str = "its own header";

/// How the columns and the rows run. The first of the `transforms` counts, each of which follows its origin.
fn directions(
    transforms: &[(String, Transform)],
    own: &Annotations,
    counts: [usize; 2],
    slab: &Slab,
    notes: &mut Notes,
) -> Reading<[Dimension; 2]> {
    let start = |axis: usize| slab.grid.axes.get(axis).map_or(0.0, |axis| axis.min);
    let on_domain = own.cell_size.and_then(|[width, height]| {
        Transform::new([start(0), start(1) + counts[1] as f64 * height], [[width, 0.0], [0.0, -height]])
    });
    let mut dimensions = match (transforms, on_domain) {
        ([(origin, transform), others @ ..], _) => {
            let overruled = others.iter().filter(|(_, other)| !other.agrees_with(*transform, counts));
            let overruled =
                overruled.map(|(other, _)| &other[..]).chain(own.orientation.map(|_| "its Orientation tag"));
            notes.warnings.extend(overruled.map(|other| {
                format!(
                    "it is placed as {origin} says, and not as {other} does; remove the one that is wrong"
                )
            }));
            notes.remarks.extend((origin != OWN_HEADER).then(|| format!("{origin} gives its position")));
            transform.dimensions(counts).map_err(|reason| format!("by {origin}, {reason}"))?
        }
        ([], Some(transform)) => transform.dimensions(counts)?,
        ([], None) => as_viewed(own.orientation.unwrap_or(1)),
    };
    for (dimension, name) in dimensions.iter_mut().zip(["column", "row"]) {
        // A line has no top, so a column is read from its first value on.
        dimension.is_reversed &= slab.grid.dimensions() > 1 || dimension.axis == Some(0);
        dimension.name = Some(name.into());
    }
    Ok(dimensions)
}

/// How the columns and the rows run in a viewer, by the Orientation tag (TIFF 6.0, section 8).
fn as_viewed(orientation: usize) -> [Dimension; 2] {
    let along = |axis, is_reversed| Dimension { axis: Some(axis), is_reversed, ..Dimension::default() };
    let x = along(0, matches!(orientation, 2 | 3 | 6 | 7));
    let y = along(1, matches!(orientation, 1 | 2 | 5 | 6));
    if orientation <= 4 { [x, y] } else { [y, x] }
}

impl<P: Array> Array for Raster<P> {
    fn stored(&self) -> Stored {
        self.stored.clone()
    }

    fn pieces(&self) -> usize {
        self.pixels.pieces()
    }

    fn read(&self, pieces: Range<usize>, sink: &mut Sink) -> Reading<()> {
        let Some((name, path)) = &self.mask else { return self.read_masked(pieces, |_, _| (), sink) };
        let about_mask = |reason| format!("its mask {name} cannot be read: {reason}");
        let mask = Mask::open(path.as_ref(), &self.stored.extents).map_err(about_mask)?;
        let (mut apply, mut outcome) = (mask.applier(), Ok(()));
        let apply = |start: usize, values: &mut [f64]| {
            if outcome.is_ok() {
                outcome = apply(start, values);
            }
        };
        self.read_masked(pieces, apply, sink)?;
        outcome.map_err(about_mask)
    }
}

impl<P: Array> Raster<P> {
    fn read_masked(
        &self,
        pieces: Range<usize>,
        mut mask: impl FnMut(usize, &mut [f64]),
        sink: &mut Sink,
    ) -> Reading<()> {
        let mut values = Vec::new();
        self.pixels.read(pieces, &mut |start, pixels| {
            pixels.clone_into(&mut values);
            mask(start, &mut values);
            if let Some(marker) = self.no_data {
                values
                    .iter_mut()
                    .filter(|pixel| is_marker(**pixel, marker))
                    .for_each(|pixel| *pixel = f64::NAN);
            }
            if let Some(Calibration { offset, scale, .. }) = self.calibration {
                values.iter_mut().for_each(|pixel| *pixel = offset + scale * *pixel);
            }
            sink(start, &values);
        })
    }
}
