//! `"open"` under `[boundary]`: which problems can have open sides, and how far their exterior must reach.

use super::document::Document;
use super::entry::Entry;
use super::{Effect, Place, Stated, Statement};
use crate::error::Result;
use crate::formula::Variable;
use crate::grid::{End, Grid, OpenEnds, Reach, Scheme, Side, Symmetry};

pub const OPEN: &str = "open";

/// In space u falls as 1 / r, so long waves count little. A medium that varies, or conducts better along one axis, may carry u
/// so many lengths of the box before that fall sets in.
const SPREAD_IN_SPACE: f64 = 5.0;
/// With fewer open dimensions u does not fall by itself, and all lengths count alike. A 3D grid affords fewer of them.
const SPREAD_IN_A_PLANE: [f64; 2] = [1e6, 1e3];
/// Waves that also vary in time need more cells for the same error.
const DENSITY_IN_TIME: [f64; 2] = [2.0, 1.4];
/// As [`Reach::radial_growth`], on a line and in 2D.
const RADIAL_GROWTH: [f64; 2] = [1.0, 3.0];
/// The exterior's error need not be below this share of `grid.accuracy`.
const SHARE_OF_GOAL: [f64; 2] = [0.0, 1e-3];

/// The entry that makes a side open, if one does.
fn entry_of<'d>(document: &'d Document, grid: &Grid, side: Side) -> Option<Entry<'d>> {
    let keys = [grid.side_name(side), grid.axis_name(side.axis).into(), "default".into()];
    let (index, entry) =
        keys.iter().enumerate().find_map(|(index, key)| Some((index, document.get("boundary", key)?)))?;
    (entry.is_word(OPEN) && (index == 0 || !grid.is_axis_of_revolution(side))).then_some(entry)
}

/// Opens the sides of a `statement` that the document says are open. They have been read as sides of zero value.
pub fn read(document: &Document, statement: &mut Statement, parameters: &[(String, f64)]) -> Result<()> {
    let grid = &statement.grid;
    let open = Vec::from_iter(grid.sides().filter_map(|side| Some((side, entry_of(document, grid, side)?))));
    let Some((_, first)) = open.first() else { return Ok(()) };
    let is_open = |side: Side| open.iter().any(|(own, _)| *own == side);
    for (side, entry) in &open {
        if !side.high && grid.axes[side.axis].symmetry() != Symmetry::Cartesian {
            return Err(entry.error(
                "x is the radius, so only x_max can be open; give x_min a value or an inflow, or begin grid.x at 0 and leave x_min out",
            ));
        }
        let is_on_side = |place: &Place<Stated, Stated>| matches!(place, Place::Side(own, _) if own == side);
        let mut acting = statement.regions.iter().filter(|region| !matches!(region.effect, Effect::None));
        if let Some(region) = acting.find(|region| is_on_side(&region.place)) {
            return Err(entry.error(format!(
                "regions.{} acts on {}, but an open side is no surface; place that region with `where` alone, or give the side an inflow",
                region.name,
                grid.side_name(*side)
            )));
        }
    }
    if statement.scheme == Scheme::Consistent {
        return Err(first.error(
            "grid.scheme = \"consistent\" cannot take open sides; use \"lumped\" or \"finite-volume\"",
        ));
    } else if statement.jumps.iter().any(Option::is_some) {
        return Err(first.error("u cannot die away beyond an open side while it gains a jump along another axis; make that axis \"periodic\", or close this side"));
    } else if statement.equation.drift.is_some() {
        return Err(first.error(
            "an open side cannot take equation.velocity; give the side that the flow enters a value, and an outlet { inflow = 0 }",
        ));
    }

    let axes_open = |axis: usize| [false, true].map(|high| is_open(Side { axis, high }));
    let dimensions: usize = (grid.axes.iter().enumerate())
        .filter(|(index, _)| axes_open(*index) != [false; 2])
        .map(|(_, axis)| 1 + usize::from(axis.symmetry().power()))
        .sum();
    let closed = Vec::from_iter(statement.sides.iter().filter(|(side, _)| !is_open(*side)));
    let has_value = |side: &Side| grid.axes[side.axis].end(side.high) == Some(End::Value);
    let uses_u = |stated: &Stated| stated.template.names(Variable::U);
    let is_fixed_inside = uses_u(&statement.equation.reaction)
        || closed.iter().any(|(side, stated)| has_value(side) || uses_u(stated))
        || statement.regions.iter().any(|region| match &region.effect {
            Effect::Wall(inflow) => uses_u(inflow),
            effect => matches!(effect, Effect::Value(_)),
        });
    let materials = || statement.regions.iter().filter_map(|region| region.material.as_ref());
    let laws =
        || materials().flat_map(|material| &material.conductivity).chain(&statement.equation.conductivity);
    let (is_steady, conductivity) = (statement.time.is_none(), &statement.equation.conductivity);
    if is_steady && !is_fixed_inside && dimensions == 1 {
        return Err(first.error(
            "u cannot die away along a single axis, where a source makes it grow with the distance; \
             give one side a value, add a reaction such as \"k*u\", or open another axis",
        ));
    } else if is_steady && !is_fixed_inside && dimensions == 2 && laws().any(uses_u) {
        return Err(first.error(
            "in a plane u grows as the logarithm of the distance, so an equation.conductivity that uses u has no value far away; \
             give a side or a region a value, or add a reaction",
        ));
    }

    let is_uniform = |stated: &Stated| !stated.template.names_position() && !uses_u(stated);
    let is_zero = |stated: &Stated| stated.template.canonical() == "0";
    let is_simple = |region: &super::StatedRegion| {
        matches!(
            (&region.effect, &region.place),
            (Effect::None, _) | (Effect::Total(_), Place::Volume(_) | Place::Point(_))
        )
    };
    let is_plain = is_steady
        && document.root().get("continuation").is_none()
        && grid.dimensions() == 3
        && dimensions == 3
        && conductivity.iter().all(is_uniform)
        && is_zero(&statement.equation.reaction)
        && closed
            .iter()
            .all(|(side, stated)| if has_value(side) { is_zero(stated) } else { !uses_u(stated) })
        && materials().next().is_none()
        && statement.regions.iter().all(is_simple);

    let (accuracy, is_large) = (statement.solver.accuracy(parameters)?, usize::from(grid.dimensions() == 3));

    let reach = Reach {
        // In a plane or on a line, the solution that stays bounded lets nothing flow to infinity.
        far_end: if is_steady && is_fixed_inside && dimensions < 3 { End::Inflow } else { End::Value },
        order: accuracy.order,
        floor: SHARE_OF_GOAL[is_large] * accuracy.goal.unwrap_or(0.0),
        length: grid.axes.iter().map(|axis| axis.length()).fold(0.0, f64::max),
        spread: if dimensions < 3 { SPREAD_IN_A_PLANE[is_large] } else { SPREAD_IN_SPACE },
        density: if is_steady { 1.0 } else { DENSITY_IN_TIME[is_large] },
        radial_growth: RADIAL_GROWTH[usize::from(grid.dimensions() > 1)],
        is_plain,
    };
    let open_ends = Vec::from_iter((0..grid.dimensions()).map(axes_open));
    for (axis, ends) in statement.grid.axes.iter_mut().zip(open_ends) {
        axis.open_ends = (ends != [false; 2]).then_some(OpenEnds { ends, reach });
    }
    Ok(())
}
