//! Whether sources and inflows balance, where nothing fixes the constant in u.

use super::Equation;
use super::conduction::Conductances;
use super::patch::{Patch, side_formulas};
use super::sampler::Sampler;
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::grid::data::DataField;
use crate::grid::vector::{self, row_magnitude, row_total, set_scaled};
use crate::grid::{End, Location, Slab};
use crate::model::{Keyed, Problem};
use crate::number::short;
use crate::parallel::ExactSum;
use crate::threads::{self, Merge};

/// Imbalances below this fraction of all that flows are rounding.
pub const SURE_BALANCE: f64 = 1e-12;
/// Data and holes cannot be refined to tell a real imbalance from a quadrature error; this fraction is the most forgiven.
const MOST_FROM_DATA: f64 = 1e-2;
/// The most nodes of the finer grid that gives a second opinion.
const FINER_NODES: usize = 1 << 21;

/// Integrals of the source, less the reaction, and of the inflows.
#[derive(Default)]
struct Budget {
    net: f64,
    /// Of their magnitudes.
    gross: f64,
    /// A bound on the trapezoidal rule's error in `net`, from second differences. It covers jumps.
    uncertainty: f64,
}

/// Collective.
fn budget(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Budget> {
    let at_zero = |keyed: &Keyed, sign: f64| Keyed {
        key: keyed.key.clone(),
        formula: &Formula::constant(sign) * &keyed.formula.with_u(&Formula::constant(0.0)),
    };
    let volume = Patch::volume(slab, Location::Nodes);
    let mut sources =
        vec![(volume.clone(), at_zero(&problem.source, 1.0)), (volume, at_zero(&problem.reaction, -1.0))];
    sources.extend(
        side_formulas(problem, End::Inflow)
            .map(|(side, inflow)| (Patch::side(slab, side), at_zero(&inflow, 1.0))),
    );
    sources.extend(problem.walls().map(|(region, inflow)| (Patch::wall(slab, region), at_zero(inflow, 1.0))));
    sources.retain(|(_, source)| source.formula.as_constant() != Some(0.0));

    let (laplacian, columns) = (Conductances::laplacian(slab), slab.grid.axes[0].unknowns());
    let [mut net, mut gross] = [(); 2].map(|()| ExactSum::default());
    for region in problem.regions.iter().filter(|_| slab.world.is_root()) {
        if let Some(total) = region.total().or(region.floating_total()) {
            net.add(total);
            gross.add(total.abs());
        }
    }
    let mut sums = [net, gross, ExactSum::default()];
    for (patch, source) in sources {
        let mut field = Sampler::of_source(problem, slab, patch.clone(), &source, data).into_field()?;
        threads::in_parts(&mut field, |span, part| slab.keep_to_domain(span.start, part));
        let weight = patch.density(slab) * slab.grid.cell_volume();

        sums = sums.merge(slab.unknown_rows().in_blocks((), |block, ()| {
            let mut values = vec![0.0; columns.len()];
            let [mut net, mut gross, mut uncertainty] = [(); 3].map(|()| ExactSum::default());
            for row in block.clone() {
                set_scaled(&mut values, weight, &field[slab.unknowns(row)]);
                net.add(row_total(slab, row, &values));
                gross.add(row_magnitude(slab, row, &values));
            }
            for axis in
                (0..slab.grid.dimensions()).filter(|&axis| patch.side.is_none_or(|side| side.axis != axis))
            {
                let scale = 0.25 * weight * slab.grid.axes[axis].width_range()[1].powi(2);
                for row in block.clone() {
                    laplacian.along_edges(&field, row, columns.clone(), |run| run.axis == axis, &mut values);
                    laplacian.mesh.divide_by_volumes(row, columns.clone(), &mut values);
                    vector::scale(&mut values, scale);
                    uncertainty.add(row_magnitude(slab, row, &values));
                }
            }
            [net, gross, uncertainty]
        }));
    }
    let [net, gross, uncertainty] = slab.world.sum_each(sums);
    Ok(Budget { net, gross, uncertainty })
}

/// For a problem whose constant nothing fixes: refuses it unless what flows in also
/// flows out, to within the error of the grid. Collective.
pub fn check_balance(Equation { problem, slab, data, conductors, .. }: &Equation) -> Result<()> {
    let mut on_grid = budget(problem, slab, data)?;
    on_grid.net -= conductors.iter().flat_map(|own| &own.astray).sum::<f64>();
    if problem.removes_mean {
        detail!("equation.remove_mean takes a net inflow of {} out of the source", short(on_grid.net));
        return Ok(());
    }
    if on_grid.net.abs() <= SURE_BALANCE * on_grid.gross {
        return Ok(());
    }
    let formulas = [&problem.source, &problem.reaction]
        .into_iter()
        .chain(problem.sides.iter().map(|(_, inflow)| inflow));
    let is_fixed_to_grid = slab.mask.is_some()
        || slab.cuts.is_some()
        || formulas.into_iter().any(|keyed| !keyed.formula.fields().is_empty());
    let finer = [32, 16, 8, 4, 2].into_iter().filter(|_| !is_fixed_to_grid).find_map(|factor| {
        let grid =
            slab.grid.with_cells(&slab.grid.cells().iter().map(|cells| factor * cells).collect::<Vec<_>>());
        (grid.unknowns() <= FINER_NODES).then(|| Slab::new(grid, slab.world))
    });
    // A singularity between this grid's nodes leaves no second opinion.
    let finer = finer.and_then(|finer| budget(problem, &finer, data).ok());
    let best = finer.as_ref().unwrap_or(&on_grid);
    let forgiven =
        best.uncertainty.min(if is_fixed_to_grid { MOST_FROM_DATA * best.gross } else { f64::INFINITY });
    if best.net.abs() > forgiven + SURE_BALANCE * best.gross {
        let is_cut_off = slab.grid.has_value_side()
            || problem.given_regions().any(|(_, region, _)| region.floating_total().is_none());
        let cause = if is_cut_off {
            "holes, where equation.conductivity is 0, cut off every given value"
        } else if slab.walls().is_some() {
            "no side that the walls leave has a value"
        } else {
            "no side has a value"
        };
        return Err(Error::bad_input(format!(
            "no solution exists: {cause}, so equation.source, the totals under [regions] and the inflows under [boundary] must \
             balance, but their imbalance (the net inflow) is {}. Make them sum to zero, give one side a value, or set equation.remove_mean = true",
            short(best.net)
        )));
    }
    info!(
        "removed an imbalance of {} between the source and the inflows, which is discretisation error",
        short(on_grid.net)
    );
    Ok(())
}
