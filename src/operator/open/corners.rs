//! The slope of u where an open side of finite elements meets another value side.

use crate::grid::{End, Field, Row, Side, Slab};
use crate::operator::patch::Patch;

/// The balance of a node on two value sides does not tell how much crosses each. So the slope across one is taken from the three
/// nearest values on the open one. With that side and the node's place. Collective.
pub fn slopes_at_corners(slab: &Slab, u: &Field) -> Vec<((Side, usize), f64)> {
    let (grid, mut slopes) = (&slab.grid, Vec::new());
    let meets = |open: Side, side: &Side| {
        side.axis != open.axis && grid.axes[side.axis].end(side.high) == Some(End::Value)
    };
    for open in grid.open_sides().filter(|_| !grid.is_centred()) {
        for across in grid.sides().filter(|side| meets(open, side)) {
            let (along, patch) = (&grid.axes[across.axis], Patch::side(slab, open));
            let first = if across.high { along.cells - 2 } else { 0 };
            let places = |node: usize| {
                let (rows, columns) = match across.axis {
                    0 => (patch.rows(slab), node..node + 1),
                    axis => (patch.rows(slab).within(axis, node..node + 1), patch.columns.clone()),
                };
                Vec::from_iter(
                    rows.flat_map(|row: Row| columns.clone().map(move |column| row.start + column)),
                )
            };
            // Across the cut axis, the three lines of nodes may belong to three ranks.
            let lines = [0, 1, 2].map(|step| {
                let own = Vec::from_iter(places(first + step).into_iter().map(|place| u[place]));
                if across.axis + 1 == grid.dimensions() { slab.world.gather_all(&own) } else { own }
            });
            let weights = along.lagrange_weights(first..first + 3, along.limit(across.high));
            let slope = |index: usize| {
                lines
                    .iter()
                    .zip(&weights)
                    .map(|(line, [_, weight])| weight * (line[index] - lines[1][index]))
                    .sum()
            };
            let corners = places(along.end_node(across.high)).into_iter().enumerate();
            slopes.extend(corners.map(|(index, place)| ((across, place), slope(index))));
        }
    }
    slopes
}
