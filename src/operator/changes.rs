//! How a problem differs from the one that an equation was made for. Only formulas and editions of data are compared.

use super::cubature::cell_fields;
use super::cut;
use super::equation::Equation;
use super::patch::{is_reacting, side_formulas};
use crate::formula::{Formula, Variable};
use crate::grid::End;
use crate::grid::data::DataField;
use crate::model::{Effect, Keyed, Problem, Region};

/// What [`Equation::updated`] may change. A flag that is false is a promise; in doubt it is true.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    /// The conductances of edges and ties, or the mask. A new mask moves everything, so the other flags are true too.
    /// With holes, a change of where the reaction acts sets it; the updated edges are still the old `Arc` if the same
    /// pockets are left.
    pub conductance: bool,
    /// The reaction's dr/du, with that of the inflows that use u.
    pub slope: bool,
    pub given_values: bool,
    /// The load, or the part of the reaction that is free of u.
    pub load: bool,
}

impl Changes {
    /// It touches no grid and sends nothing, and gives the same on every rank.
    pub fn between(equation: &Equation, problem: &Problem, data: &[DataField]) -> Self {
        let comparison = Comparison::new(equation.stated(), problem, data);
        let Some(inputs) = comparison.inputs().filter(|inputs| !inputs.alter_conduction()) else {
            return Self { conductance: true, slope: true, given_values: true, load: true };
        };
        Self {
            conductance: false,
            slope: inputs.capacity || (inputs.reaction || inputs.totals) && comparison.alters_slope(inputs),
            given_values: inputs.side_values || inputs.region_values,
            load: inputs.source || inputs.totals || inputs.reaction,
        }
    }
}

/// Which of the inputs of an equation's stages differ.
#[derive(Clone, Copy, Default)]
pub(super) struct Inputs {
    /// The conductivity or the velocity.
    pub conductivity: bool,
    pub side_values: bool,
    pub region_values: bool,
    /// The reaction in the volume, an inflow that uses u, or the capacity.
    pub reaction: bool,
    pub capacity: bool,
    /// The nodes at which those fix u, in a problem with holes. They decide what is a pocket.
    pub anchors: bool,
    /// The source, or an inflow that is free of u.
    pub source: bool,
    /// A region's total, or where it enters.
    pub totals: bool,
}

impl Inputs {
    /// Whether the conductances or the mask may differ.
    pub fn alter_conduction(self) -> bool {
        self.conductivity || self.anchors
    }
}

/// An equation, and the problem that it is to be updated to.
pub(super) struct Comparison<'c> {
    equation: &'c Equation,
    problem: &'c Problem,
    data: &'c [DataField],
}

fn has_total(region: &Region) -> bool {
    matches!(region.effect, Effect::Total(_) | Effect::Floating(_))
}

fn has_outlines(formula: &Formula) -> bool {
    formula.signature().as_constant().is_none()
}

impl<'c> Comparison<'c> {
    pub fn new(equation: &'c Equation, problem: &'c Problem, data: &'c [DataField]) -> Self {
        Self { equation, problem, data }
    }

    /// `None` if the geometry differs, on which every stage depends.
    pub fn inputs(&self) -> Option<Inputs> {
        if !self.has_same_geometry() {
            return None;
        }
        let (old, new) = (&*self.equation.problem, self.problem);
        let mut inputs = Inputs {
            conductivity: old.conductivity.len() != new.conductivity.len()
                || old.conductivity.iter().zip(&new.conductivity).any(|(old, new)| self.differ(old, new)),
            reaction: self.differ(&old.reaction, &new.reaction),
            source: self.differ(&old.source, &new.source),
            ..Inputs::default()
        };
        inputs.capacity = old.capacity().zip(new.capacity()).is_some_and(|(old, new)| self.differ(old, new));
        inputs.reaction |= inputs.capacity;
        let has_new_velocity =
            old.velocity().iter().zip(new.velocity()).any(|(old, new)| self.differ(old, new));
        inputs.conductivity |= has_new_velocity;
        // The faces of finite volumes hold the velocity across their sides.
        inputs.reaction |= has_new_velocity && new.grid.is_centred();
        inputs.source |= has_new_velocity && new.grid.is_centred()
            || old
                .injected()
                .zip(new.injected())
                .is_some_and(|(old, new)| has_new_velocity || self.differ(old, new));
        let sides = old.sides.iter().zip(&new.sides).filter(|((_, old), (_, new))| self.differ(old, new));
        for ((side, before), (_, after)) in sides {
            if new.grid.axes[side.axis].end(side.high) == Some(End::Value) {
                inputs.side_values = true;
            } else {
                let reacts =
                    [is_reacting(old, *side, &before.formula), is_reacting(new, *side, &after.formula)];
                inputs.reaction |= reacts.contains(&true);
                inputs.source |= reacts.contains(&false);
            }
        }
        inputs.source |= old.jumps != new.jumps;
        for (old, new) in old.regions.iter().zip(&new.regions) {
            if let Some((before, after)) =
                old.wall().zip(new.wall()).filter(|(old, new)| self.differ(old, new))
            {
                let reacts = [before, after].map(|keyed| keyed.formula.uses_u());
                inputs.reaction |= reacts.contains(&true);
                inputs.source |= reacts.contains(&false);
            }
            inputs.region_values |=
                old.value().zip(new.value()).is_some_and(|(old, new)| self.differ(old, new));
            inputs.totals |=
                (has_total(old) || has_total(new)) && (old.effect != new.effect || self.has_moved(old, new));
        }
        // A point source passes over an outline on which the value is not finite.
        inputs.totals |= inputs.region_values
            && new.regions.iter().any(|region| has_total(region) && region.point().is_some());
        inputs.anchors = inputs.reaction
            && self.equation.edges.conductivity.vanishes
            && (inputs.capacity || self.alters_anchors());
        Some(inputs)
    }

    /// The grid with its sides, the lists of fields and regions, and the outlines of the regions of given value.
    fn has_same_geometry(&self) -> bool {
        let (old, new) = (&*self.equation.problem, self.problem);
        let is_kept = |(old, new): (&Region, &Region)| {
            (&old.name, old.held_at, old.value().is_some()) == (&new.name, new.held_at, new.value().is_some())
                && !(old.value().is_some() && self.has_moved(old, new))
        };
        (&old.grid, old.scheme, self.equation.data.len()) == (&new.grid, new.scheme, self.data.len())
            && old.sides.iter().map(|(side, _)| side).eq(new.sides.iter().map(|(side, _)| side))
            && (old.velocity().len(), old.injected().is_some(), &old.total_sides)
                == (new.velocity().len(), new.injected().is_some(), &new.total_sides)
            && old.regions.len() == new.regions.len()
            && old.regions.iter().zip(&new.regions).all(is_kept)
            && self.has_same_cuts()
    }

    /// For problems with the same regions. Cut volumes are divided at the flat jumps of the coefficients, and a conductivity that
    /// varies decides how their pieces are shared.
    fn has_same_cuts(&self) -> bool {
        let (old, new) = (&*self.equation.problem, self.problem);
        if !old.regions.iter().chain(&new.regions).any(Region::cuts_cells) {
            return true;
        }
        let resistance =
            |region: &Region| region.material.as_ref().map(|material| material.resistance.clone());
        let is_kept = |(old, new): (&Region, &Region)| {
            let has_new_data =
                resistance(new).flatten().is_some_and(|keyed| self.uses_new_data(&keyed.formula));
            (old.wall().is_some(), resistance(old)) == (new.wall().is_some(), resistance(new))
                && !(new.cuts_cells() && (self.has_moved(old, new) || has_new_data))
        };
        let has_same_jumps = |(old, new): (&Formula, &Formula)| {
            let fields = cell_fields(new, self.data);
            old.outlines().planes == new.outlines().planes
                && cell_fields(old, &self.equation.data) == fields
                && fields.iter().all(|&index| self.equation.data[index].axes == self.data[index].axes)
        };
        let counts =
            [old, new].iter().any(|problem| cut::has_strips(problem) || problem.conductivity.len() > 1);
        let conducts_alike = || {
            old.conductivity.len() == new.conductivity.len()
                && old.conductivity.iter().zip(&new.conductivity).all(|(old, new)| !self.differ(old, new))
                && cut::typical_values(old) == cut::typical_values(new)
        };
        old.regions.iter().zip(&new.regions).all(is_kept)
            && (!counts || conducts_alike())
            && cut::coefficients(old).zip(cut::coefficients(new)).all(has_same_jumps)
    }

    fn uses_new_data(&self, formula: &Formula) -> bool {
        formula
            .fields()
            .into_iter()
            .any(|index| self.equation.data[index].edition != self.data[index].edition)
    }

    /// The keys count too, since stages keep them for their messages.
    fn differ(&self, old: &Keyed, new: &Keyed) -> bool {
        old != new || self.uses_new_data(&new.formula)
    }

    fn are_equal(&self, old: &Formula, new: &Formula) -> bool {
        old == new && !self.uses_new_data(new)
    }

    fn has_moved(&self, old: &Region, new: &Region) -> bool {
        old.place != new.place || new.condition().is_some_and(|keyed| self.uses_new_data(&keyed.formula))
    }

    /// The reaction and each inflow, old and new, and whether it holds on the faces of finite volumes.
    fn terms(&self) -> impl Iterator<Item = ([Formula; 2], bool)> {
        let problems @ [old, new] = [&*self.equation.problem, self.problem];
        let on_sides = side_formulas(old, End::Inflow).zip(side_formulas(new, End::Inflow));
        let is_on_faces = new.grid.is_centred();
        let on_sides = on_sides.map(move |((_, old), (_, new))| ([old.formula, new.formula], is_on_faces));
        [(problems.map(|problem| problem.reaction.formula.clone()), false)]
            .into_iter()
            .chain(on_sides)
            .chain(
                old.walls()
                    .zip(new.walls())
                    .map(|((_, old), (_, new))| ([old, new].map(|keyed| keyed.formula.clone()), true)),
            )
            .filter(|(formulas, _)| formulas.iter().any(Formula::uses_u))
    }

    /// Whether two formulas have the same outlines and the same cells of data, which place the points of their means.
    fn are_averaged_alike(&self, old: &Formula, new: &Formula) -> bool {
        let (old_data, fields) = (&self.equation.data, cell_fields(new, self.data));
        self.are_equal(&old.signature(), &new.signature())
            && cell_fields(old, old_data) == fields
            && fields.iter().all(|&index| old_data[index].axes == self.data[index].axes)
            && old.is_affine_in(&fields) == new.is_affine_in(&fields)
    }

    fn alters_anchors(&self) -> bool {
        self.terms().any(|([old, new], _)| {
            let response = new.response();
            !self.are_equal(&old.response(), &response)
                || response.as_constant().is_none() && !self.are_averaged_alike(&old, &new)
        })
    }

    fn alters_slope(&self, inputs: Inputs) -> bool {
        self.terms().any(|([old, new], is_on_faces)| {
            let [old_slope, slope] = [&old, &new]
                .map(|formula| formula.derivative(Variable::U).expect("data fields do not depend on u"));
            // On a face the slope is taken at the face's own u, which every term and any source there moves.
            let follows_face =
                is_on_faces && (slope.uses_u() || new.has_kink() || self.problem.conductivity_uses_u());
            if self.are_equal(&old, &new) {
                return follows_face && inputs.totals;
            }
            // A derivative shows no jump, and any term may decide which volumes an outline cuts.
            let hides_changes = |formula: &Formula| formula.may_jump() || has_outlines(formula);
            follows_face
                || !self.are_equal(&old_slope, &slope)
                || hides_changes(&old)
                || hides_changes(&new)
                || !self.are_averaged_alike(&old, &new)
        })
    }
}
