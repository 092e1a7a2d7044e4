//! The formulas of u on the way from one state to another, as far as the two states do not show them.
//!
//! A function that bends one way between two points stays within the triangle of its chord and its two tangents. What
//! leaves that triangle is a feature that the ends know nothing of, such as a bump between them. Interval arithmetic
//! says at which u to look for one, and each node that passes such a u is sampled there.

use super::bounds::{domain, may_fall, ranges};
use super::part::Part;
use crate::clock::{self, Phase};
use crate::formula::{Domain, Formula, Turns, Variable};
use crate::grid::data::DataField;
use crate::grid::vector::{self, EMPTY_RANGE};
use crate::grid::{End, Field, Location, Row, Side, Slab};
use crate::model::{Keyed, Problem};
use crate::operator::cubature::{Averager, Compiled, Cubature, Rule};
use crate::operator::equation::Equation;
use crate::operator::patch::{Patch, side_formulas};

/// Turns are sought beyond the range of u by these multiples of its size. The first holds u on the faces of finite
/// volumes. The second serves a formula that changes with the parameter, whose turns may pass through that range from afar.
const MARGINS: [f64; 2] = [1.0, 1e7];
/// Where a turn moves with the position, each node's way is also sampled in this many even parts.
const EVEN_PARTS: usize = 8;
/// A smooth function with an inflection leaves its triangle by about this share of itself, which is no feature.
const NEGLIGIBLE: f64 = 0.01;

/// A solution, or nearly one, with its own problem.
#[derive(Clone, Copy)]
pub struct State<'s> {
    pub problem: &'s Problem,
    pub u: &'s Field,
}

/// By how much the way leaves its triangle.
pub struct Excursions {
    /// The slope of the lumped reaction at each unknown, downwards and upwards; `None` if at none.
    pub of_slope: Option<[Field; 2]>,
    /// The most that a conductivity of both u and the position does, as a share of itself.
    pub of_conductivity: f64,
}

/// A ratio of two formulas of u on a patch, in the problems of the two states.
struct Profile {
    side: Option<Side>,
    wall: Option<usize>,
    /// The reaction's slope over a, as Kirchhoff's potential feels it; or else one over a.
    is_of_slope: bool,
    ratios: [Formula; 2],
    denominators: [Formula; 2],
    turns: [Turns; 2],
    /// On a side of finite volumes, the inflow that decides u on its faces.
    inflows: Option<[Keyed; 2]>,
}

/// The way from one state to another.
pub struct Way<'w> {
    states: [State<'w>; 2],
    data: &'w [DataField],
    profiles: Vec<Profile>,
}

/// One problem's part in a profile.
struct Term {
    side: Option<Side>,
    wall: Option<usize>,
    inflow: Option<Keyed>,
    slope: Option<Formula>,
    /// The conductivity if it uses u, and else 1.
    law: Formula,
}

/// All that decides whether the Jacobian is singular, in an order that no parameter changes.
fn terms(problem: &Problem) -> Vec<Term> {
    let slope = |formula: &Formula| formula.derivative(Variable::U).ok();
    let law = |a: &Keyed| if a.formula.uses_u() { a.formula.clone() } else { Formula::constant(1.0) };
    let in_volume = problem.conductivity.iter().flat_map(|a| {
        // Kirchhoff's potential absorbs any a that is the same everywhere, and along every axis.
        let is_absorbed = !a.formula.uses_position() && problem.conductivity.len() == 1;
        let own = if is_absorbed { Formula::constant(1.0) } else { law(a) };
        [(slope(&problem.reaction.formula), law(a)), (None, own)].map(|(slope, law)| Term {
            side: None,
            wall: None,
            inflow: None,
            slope,
            law,
        })
    });
    let on_sides = side_formulas(problem, End::Inflow).map(|(side, inflow)| Term {
        side: Some(side),
        wall: None,
        slope: slope(&-&inflow.formula),
        law: law(problem.conductivity_along(side.axis)),
        inflow: Some(inflow).filter(|_| problem.grid.is_centred()),
    });
    let on_walls = problem.walls().map(|(region, inflow)| Term {
        side: None,
        wall: Some(region),
        slope: slope(&-&inflow.formula),
        law: law(&problem.conductivity[0]),
        inflow: None,
    });
    in_volume.chain(on_sides).chain(on_walls).collect()
}

impl<'w> Way<'w> {
    /// `None` if the formulas alone show that it hides nothing that could make a fold. `range` holds u in both states.
    pub fn new(states: [State<'w>; 2], data: &'w [DataField], range: [f64; 2]) -> Option<Self> {
        let _span = clock::enter(Phase::Reaction);
        let [first, last] = states.map(|state| terms(state.problem));
        let profile = |(first, last): (Term, Term)| {
            let domain = domain(&states[0].problem.grid, first.side, ranges(data));
            Profile::new([first, last], &domain, range)
        };
        let profiles: Vec<_> = first.into_iter().zip(last).filter_map(profile).collect();
        let may_fold = !profiles.is_empty() && states.iter().any(|state| may_fall(state.problem));
        may_fold.then_some(Self { states, data, profiles })
    }

    /// As the formulas of the state with index `end` have them. The `equation` may be that of either state. Collective.
    pub fn excursions(&self, equation: &Equation, end: usize) -> Excursions {
        let (slab, _span) = (&equation.slab, clock::enter(Phase::Reaction));
        let (mut of_slope, mut of_conductivity) = (None, 0f64);
        let zeros = || [(); 2].map(|()| Field::zeros(slab));
        for profile in &self.profiles {
            let patch = Patch { wall: profile.wall, ..Patch::new(slab, profile.side, Location::Nodes) };
            let faces = profile.side.zip(profile.inflows.as_ref()).map(|(side, inflows)| {
                [0, 1].map(|end| {
                    Part::on_side(self.states[end].problem, slab, (side, &inflows[end]), self.data)
                })
            });
            let rule = Rule::over_volumes(self.states[end].problem, slab, profile.side, self.data);
            let hidden = patch.unknown_rows(slab).in_blocks((), |block, ()| {
                let mut faces = faces
                    .as_ref()
                    .map(|parts| parts.each_ref().map(|part| part.rows(&equation.sources.on_faces)));
                let (mut sampler, mut hidden) = (
                    RowSampler::new(slab, (&patch, rule.clone()), self.data, profile, end),
                    [Vec::new(), Vec::new()],
                );
                for row in block {
                    let mut u = self.states.map(|state| state.u[patch.span(row)].to_vec());
                    for (part, u) in faces.iter_mut().flatten().zip(&mut u) {
                        part.evaluate(row, u, &mut vec![0.0; u.len()]);
                        part.faces().iter().for_each(|faces| u.copy_from_slice(&faces.values));
                    }
                    profile.follow_turns(end, &mut u[1 - end]);
                    let Some(found) = sampler.excursions(row, [&u[end], &u[1 - end]]) else { continue };
                    for (direction, mut found) in found.into_iter().enumerate() {
                        slab.keep_to_domain(patch.span(row).start, &mut found);
                        let counts =
                            |(place, size): &(usize, f64)| *size > 0.0 && slab.unknowns(row).contains(place);
                        hidden[direction].extend(patch.span(row).zip(found).filter(counts));
                    }
                }
                hidden
            });
            for (direction, hidden) in hidden.iter().enumerate().filter(|(_, hidden)| !hidden.is_empty()) {
                if profile.is_of_slope {
                    let field = &mut of_slope.get_or_insert_with(zeros)[direction];
                    hidden.iter().for_each(|&(place, size)| field[place] += patch.density(slab) * size);
                } else {
                    of_conductivity = hidden.iter().map(|(_, size)| *size).fold(of_conductivity, f64::max);
                }
            }
        }
        let [has_some, of_conductivity] =
            slab.world.max_each([f64::from(of_slope.is_some()), of_conductivity]);
        Excursions { of_slope: (has_some > 0.0).then(|| of_slope.unwrap_or_else(zeros)), of_conductivity }
    }
}

impl Profile {
    /// `None` if the ratio has no turn near a `range` of u.
    fn new(terms: [Term; 2], domain: &Domain, [low, high]: [f64; 2]) -> Option<Self> {
        let one = Formula::constant(1.0);
        let ratios = terms.each_ref().map(|term| term.slope.as_ref().unwrap_or(&one) / &term.law);
        let size = (high - low).max(low.abs()).max(high.abs());
        let stops = |margins: &[f64]| -> Vec<_> {
            let below = margins.iter().rev().map(|margin| low - margin * size);
            below.chain(margins.iter().map(|margin| high + margin * size)).collect()
        };
        let turns = if ratios[0].equals(&ratios[1]) {
            let turns = ratios[0].turns(domain, &stops(&MARGINS[..1]));
            [turns.clone(), turns]
        } else {
            ratios.each_ref().map(|ratio| ratio.turns(domain, &stops(&MARGINS)))
        };
        let [first, last] = terms;
        turns.iter().any(|turns| turns.may_move || !turns.places.is_empty()).then(|| Self {
            side: first.side,
            wall: first.wall,
            is_of_slope: first.slope.is_some(),
            ratios,
            denominators: [first.law, last.law],
            turns,
            inflows: first.inflow.zip(last.inflow).map(Into::into),
        })
    }

    /// Turns may move with the parameter. This moves the other state's `u` with the nearest of its turns, to where that
    /// lies in the state with index `end`.
    fn follow_turns(&self, end: usize, u: &mut [f64]) {
        let [own, other] = [end, 1 - end].map(|end| &self.turns[end].places);
        if own.len() == other.len() && own != other {
            for u in u {
                let nearest = other.windows(2).take_while(|pair| pair[0].midpoint(pair[1]) < *u).count();
                *u += own[nearest] - other[nearest];
            }
        }
    }
}

/// One state's formulas of a profile, a row at a time.
struct RowSampler<'s> {
    turns: &'s Turns,
    averager: Averager<'s>,
    ratio: Compiled,
    /// The ratio, its derivative and its denominator.
    at_end: Compiled,
}

impl<'s> RowSampler<'s> {
    fn new(
        slab: &Slab,
        (patch, rule): (&Patch, Rule<'s>),
        data: &'s [DataField],
        profile: &'s Profile,
        end: usize,
    ) -> Self {
        let (ratio, denominator) = (&profile.ratios[end], &profile.denominators[end]);
        let averager = Averager::new(Cubature::new(slab, patch.clone(), &(ratio + denominator), data, rule));
        let derivative = ratio.derivative(Variable::U).expect("data fields do not depend on u");
        Self {
            turns: &profile.turns[end],
            ratio: averager.cubature.compile(&[ratio]),
            at_end: averager.cubature.compile(&[ratio, &derivative, denominator]),
            averager,
        }
    }

    /// How far the ratio falls below and rises above its triangle at each node, times the denominator at `from`.
    /// `None` if no node passes a turn.
    fn excursions(&mut self, row: Row, [from, to]: [&[f64]; 2]) -> Option<[Vec<f64>; 2]> {
        let [low, high] = vector::widened(vector::widened(EMPTY_RANGE, from), to);
        let ends = || from.iter().zip(to);
        let at_turn = |&turn: &f64| {
            let passes = |(from, to): (&f64, &f64)| (*from < turn) != (*to < turn);
            let nearest = |(from, to): (&f64, &f64)| turn.max(from.min(*to)).min(from.max(*to));
            ((low..=high).contains(&turn) && ends().any(passes)).then(|| ends().map(nearest).collect())
        };
        let evenly = |part: usize| -> Vec<f64> {
            ends().map(|(from, to)| from + (to - from) * (part as f64 / EVEN_PARTS as f64)).collect()
        };
        let parts = 1..if self.turns.may_move { EVEN_PARTS } else { 0 };
        let mut samples = self.turns.places.iter().filter_map(at_turn).chain(parts.map(evenly)).peekable();
        samples.peek()?;

        let zeros = || vec![0.0; from.len()];
        let [[first, first_slope, scale], [last, last_slope, _]] = [from, to].map(|u| {
            let mut outputs = [(); 3].map(|()| zeros());
            self.averager.evaluate(
                &self.at_end,
                row,
                u,
                &mut outputs.each_mut().map(|output| &mut output[..]),
            );
            outputs
        });
        let [mut values, mut below, mut above] = [(); 3].map(|()| zeros());
        for u in samples {
            self.averager.evaluate(&self.ratio, row, &u, &mut [&mut values]);
            for k in (0..u.len()).filter(|&k| u[k] != from[k] && u[k] != to[k]) {
                let chord = first[k] + (last[k] - first[k]) * ((u[k] - from[k]) / (to[k] - from[k]));
                let tangents =
                    [first[k] + first_slope[k] * (u[k] - from[k]), last[k] + last_slope[k] * (u[k] - to[k])];
                // Beside a kink the ratio keeps to one end's tangent, however short the way is. The ends show that.
                let is_on = |tangent: &f64| (values[k] - tangent).abs() <= NEGLIGIBLE * tangent.abs();
                if tangents.iter().any(is_on) && (values[k] - first[k]) * (values[k] - last[k]) <= 0.0 {
                    continue;
                }
                let [least, most] =
                    [chord.min(tangents[0].max(tangents[1])), chord.max(tangents[0].min(tangents[1]))];
                for (found, gap) in [(&mut below[k], least - values[k]), (&mut above[k], values[k] - most)] {
                    if gap > NEGLIGIBLE * chord.abs() && (gap * scale[k]).is_finite() {
                        *found = found.max(gap * scale[k]);
                    }
                }
            }
        }
        Some([below, above])
    }
}
