//! The flux through the faces, which comes with an earlier solution's `flux_x` and its like where those serve as a velocity.

use super::extent::Positions;
use super::{Notes, Reading, about, hdf, open_on_grid, path_of, read_into_field};
use crate::error::Result;
use crate::grid::data::{DataAxis, DataField};
use crate::grid::{AXIS_NAMES, Location, Slab};
use crate::model::{FieldSource, Vector};

/// `field` with its faces, if it is a flux that a solution's file has them for. Collective.
pub fn attach(field: DataField, source: &FieldSource, slab: &Slab, notes: &mut Notes) -> Result<DataField> {
    let dataset = source.dataset.as_deref().unwrap_or_default().trim_start_matches('/');
    let is_flux = |axis: &usize| dataset == Vector::Flux.component_name(*axis);
    let Some(axis) = (0..slab.grid.dimensions()).find(is_flux).filter(|_| !source.is_transposed()) else {
        return Ok(field);
    };
    if !source.velocity_axes.contains(&axis) {
        notes.warnings.extend(source.velocity_axes.first().map(|&other| {
            format!(
                "equation.velocity takes this {dataset} along {}; check the order of its components",
                AXIS_NAMES[other]
            )
        }));
        return Ok(field);
    }
    let names = [false, true].map(|above| Vector::face_name(axis, above));
    match slab.world.on_root(|| hdf::solution_has(path_of(source), &names[0])) {
        None => return Ok(field),
        Some(false) => {
            notes.warnings.push(
                "this flux is a mean at the nodes, which does not balance as the flows of its own run did, so a uniform u may not stay \
                 uniform. Add \"face_flux\" to output.fields there, and run it again"
                    .into(),
            );
            return Ok(field);
        }
        Some(true) => {
            notes.remarks.push("as a velocity it has the flux through each face of its own grid".into())
        }
    }
    let [below, above] = names.map(|name| FieldSource {
        dataset: Some(name),
        missing: Some(0.0),
        shape: None,
        at: None,
        ..source.clone()
    });
    let fluxes = [read(&below, slab, (axis, false))?, read(&above, slab, (axis, true))?];
    Ok(field.with_faces(slab.grid.own_axis(axis), fluxes))
}

/// As cell data on the volumes of the solution's nodes. Along a `normal` axis they belong to the upper or the lower border. Collective.
fn read(source: &FieldSource, slab: &Slab, (normal, above): (usize, bool)) -> Result<DataField> {
    // All that there is to say of the file has been said of its flux.
    let (stated, mut notes) = (slab.grid.as_stated(), Notes::default());
    let (array, mut layout) = open_on_grid(source, slab, &mut notes)?;
    for (axis, (data, positions)) in layout.axes.iter_mut().zip(&layout.positions).enumerate() {
        let borders = volume_borders(positions, layout.location)
            .map_err(|reason| crate::error::Error::bad_input(about(source, &reason)))?;
        let on_upper_border = (axis == normal).then_some(above);
        let of_cells =
            DataAxis { is_integrated: true, on_upper_border, ..DataAxis::new(data.count, Location::Cells) };
        *data = of_cells.between(&borders, &stated.axes[axis]);
    }
    layout.location = Location::Cells;
    read_into_field((&*array, &layout), source, slab, &mut notes)
}

fn volume_borders(positions: &Positions, location: Location) -> Reading<Vec<f64>> {
    let Positions::Solution(borders) = positions else {
        return Err("its face_flux does not lie on its grid; copy the solution again".into());
    };
    let centres = borders.windows(2).map(|ends| ends[0].midpoint(ends[1]));
    Ok(match location {
        Location::Cells => borders.clone(),
        Location::Nodes => [borders[0]].into_iter().chain(centres).chain(borders.last().copied()).collect(),
    })
}
