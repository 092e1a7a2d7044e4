//! Whether sources and inflows balance, where nothing fixes the constant in u.

use super::kernels::Operands;
use super::patch::{Patch, sides_with};
use super::sampler::Sampler;
use super::stencil::Stencil;
use crate::config::{Keyed, Problem};
use crate::error::{Error, Result};
use crate::formula::Formula;
use crate::grid::data::DataField;
use crate::grid::vector::{row_magnitude, row_total, set_scaled};
use crate::grid::{End, Field, Location, Scheme, Slab};
use crate::number::short;
use crate::parallel::ExactSum;

/// Imbalances below this fraction of all that flows are rounding.
const ROUNDING: f64 = 1e-12;
/// Data cannot be refined to tell a real imbalance from a quadrature error; this fraction is the most forgiven.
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
        sides_with(problem, End::Inflow)
            .map(|(side, inflow)| (Patch::side(slab, side), at_zero(inflow, 1.0))),
    );
    sources.retain(|(_, source)| source.formula.as_constant() != Some(0.0));

    let (stencil, columns) = (Stencil::new(slab, Scheme::Lumped), slab.grid.axes[0].unknowns());
    let (mut field, mut values) = (Field::zeros(slab), vec![0.0; columns.len()]);
    let [mut net, mut gross, mut uncertainty] = [(); 3].map(|()| ExactSum::default());
    for (patch, source) in sources {
        let mut sampler = Sampler::new(slab, patch.clone(), &source, data);
        field.fill(0.0);
        patch.rows(slab).for_each(|row| sampler.sample(row, &mut field[patch.span(row)]));
        sampler.finish()?;
        field.exchange_halos(slab);
        let weight = patch.density(slab) * slab.grid.cell_volume();

        for row in slab.unknown_rows() {
            set_scaled(&mut values, weight, &field[slab.unknowns(row)]);
            net.add(row_total(slab, row, &values));
            gross.add(row_magnitude(slab, row, &values));
        }
        for axis in
            (0..slab.grid.dimensions()).filter(|&axis| patch.side.is_none_or(|side| side.axis != axis))
        {
            let (along, scale) =
                (stencil.only_along(axis), 0.25 * weight * slab.grid.axes[axis].spacing().powi(2));
            for row in slab.unknown_rows() {
                along.stiffness(Operands::Uniform(scale, &field), row, columns.clone(), &mut values);
                uncertainty.add(row_magnitude(slab, row, &values));
            }
        }
    }
    let [net, gross, uncertainty] = slab.world.sum_each([net, gross, uncertainty]);
    Ok(Budget { net, gross, uncertainty })
}

/// For a problem whose constant nothing fixes: says so, and refuses it unless what flows in also
/// flows out, to within the error of the grid. Collective.
pub fn check_balance(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<()> {
    log::info!("no side has a value and nothing else fixes the constant in u: solving for zero mean");
    let on_grid = budget(problem, slab, data)?;
    if on_grid.net.abs() <= ROUNDING * on_grid.gross {
        return Ok(());
    }
    let formulas = [&problem.source, &problem.reaction]
        .into_iter()
        .chain(problem.sides.iter().map(|(_, inflow)| inflow));
    let uses_data = formulas.into_iter().any(|keyed| !keyed.formula.fields().is_empty());
    let finer = [32, 16, 8, 4, 2].into_iter().filter(|_| !uses_data).find_map(|factor| {
        let grid =
            slab.grid.with_cells(&slab.grid.cells().iter().map(|cells| factor * cells).collect::<Vec<_>>());
        (grid.unknowns() <= FINER_NODES).then(|| Slab::new(grid, slab.world))
    });
    // A singularity between this grid's nodes leaves no second opinion.
    let finer = finer.and_then(|finer| budget(problem, &finer, data).ok());
    let best = finer.as_ref().unwrap_or(&on_grid);
    let forgiven = best.uncertainty.min(if uses_data { MOST_FROM_DATA * best.gross } else { f64::INFINITY });
    if best.net.abs() > forgiven + ROUNDING * best.gross {
        return Err(Error::bad_input(format!(
            "no solution exists: no side has a value, so equation.source and the inflows under [boundary] must \
             balance, but their imbalance (the net inflow) is {}. Make them sum to zero, or give one side a value",
            short(best.net)
        )));
    }
    log::info!(
        "removed an imbalance of {} between the source and the inflows, which is discretisation error",
        short(on_grid.net)
    );
    Ok(())
}
