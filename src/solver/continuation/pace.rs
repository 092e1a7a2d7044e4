//! The length of the next step, and the scales in which it is measured.
//!
//! Neither u nor the parameter has a size that is known beforehand, so both scales come from the way so far.
//! Too large a scale of u could hide a jump to another branch. That of the parameter cannot, since two
//! solutions with different parameters differ in u.

use serde::{Deserialize, Serialize};

use super::corrector::{Corrector, Memory};
use super::hyperplane::{Candidate, OnHyperplane};
use super::interior::{self, End};
use super::nested::Nest;
use super::point::{Point, Scales, size_of_sum};
use super::state::{Facts, Node};
use super::{Attempt, Setback, reject};
use crate::grid::{Field, Slab};
use crate::nonlinear::newton::FORCING;
use crate::nonlinear::{Outcome, Problem, Request};

const LONGEST_STEP: f64 = 0.4;
/// A step this short is taken even over a kink, and the next is no shorter.
pub const SHORT_STEP: f64 = 1e-4;
/// The angle in radians by which a step should turn.
const BEND: f64 = 0.25;
/// The most that a step is shorter or longer than the one before.
const GROWTH: f64 = 2.0;
/// A step changes u or the parameter by at most this share of its next scale, which so never shortens steps itself.
const SHARE: f64 = 0.33;
/// u's scale is at least this share of max |u|, which is far above the corrector's error.
const LEAST_SCALE: f64 = 1e-4;
/// A u that is nearly uniform counts as spread over this share of its size.
const LEAST_SPREAD: f64 = 0.1;
/// The most that the parameter's unit falls in a step.
const UNIT_DECAY: f64 = 16.0;
/// The first step is one over which Newton's second correction is at most this share of the first.
const FIRST_CONTRACTION: f64 = 0.03;
/// The search for the first step multiplies or divides the change of the parameter by this, so many times at most.
const FIRST_FACTOR: f64 = 4.0;
const MOST_FIRST_TRIES: usize = 100;

/// A guess at the first step.
#[derive(Clone, Copy)]
pub struct FirstStep {
    /// Of the parameter.
    pub change: f64,
    /// It grows while u changes by less than this.
    pub least_u: f64,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Pace {
    pub length: f64,
    pub scales: Scales,
    /// The sum of the steps' changes of u. That of the parameter is its scale.
    travel: f64,
}

impl Pace {
    /// For a first step that changes u and the parameter by so much.
    fn first(node: &Node, [du, dp]: [f64; 2]) -> Self {
        let u = (du / SHARE).max(LEAST_SCALE * node.facts.size());
        // While u is zero and stays so, any scale will do.
        let scales = Scales { u: if u > 0.0 { u } else { 1.0 }, parameter: dp / SHARE, unit: dp / SHARE };
        Self { length: LONGEST_STEP, scales, travel: u }
    }

    /// After a step of `length` that has turned by `bend`.
    pub fn adapt(&mut self, length: f64, bend: f64, may_grow: bool) {
        let longest = (self.length * if may_grow { GROWTH } else { 1.0 }).min(LONGEST_STEP);
        self.length = (length * (BEND / bend).max(1.0 / GROWTH)).min(longest).max(SHORT_STEP);
    }

    /// Moves the scales on from one node to the next, whose tangent gets the new length 1. Collective.
    pub fn rescale(&mut self, slab: &Slab, from: &Node, to: &mut Node) {
        let du = size_of_sum(slab, &[(1.0, &to.point.u), (-1.0, &from.point.u)]);
        let (dp, old) = ((to.point.parameter - from.point.parameter).abs(), self.scales);
        let Facts { range: [min, max], .. } = to.facts;
        self.travel += du;
        // The spread leaves out an offset, as of a temperature in kelvin.
        let spread = (max - min).max(LEAST_SPREAD * to.facts.size());
        let least = [du / SHARE, old.u / GROWTH, LEAST_SCALE * to.facts.size()];
        let u = if du > 0.0 { least.into_iter().fold(self.travel.min(spread), f64::max) } else { old.u };
        let unit = to.point.parameter.abs().max(dp / SHARE).max(old.unit / UNIT_DECAY);
        self.scales = Scales { u, parameter: old.parameter + dp, unit: unit.min(old.parameter + dp) };
        self.scales.normalise(slab, &mut to.tangent, 1.0);
    }
}

/// The size of the change of u, if the problem is nearly linear all the way to this parameter. Collective.
fn probe(
    corrector: &mut Corrector,
    Node { point: from, facts, .. }: &Node,
    parameter: f64,
    along_parameter: &Point,
) -> Attempt<Option<f64>> {
    let (request, border) = (Request::new(corrector.tolerance(), FORCING), corrector.border(along_parameter));
    let start = corrector.linearise(Point { u: from.u.duplicate(), parameter })?;
    let (aim, mut problem) = (corrector.aim(&start.at), OnHyperplane::new(corrector, border));
    let correct =
        |problem: &mut OnHyperplane, point: &Candidate| match problem.correction(point, request, &())? {
            Outcome::Found(correction) => Ok(Some(correction)),
            Outcome::Failed(how) => reject(how),
            _ => Ok(None),
        };
    let Some(first) = correct(&mut problem, &start)?.filter(|first| first.size > aim) else {
        return Ok(Some(0.0));
    };
    let Some(next) = problem.advance(&start, &first, 1.0, false)? else { return Ok(None) };
    let mildest = FIRST_CONTRACTION * first.size;
    drop((first, start));
    if correct(&mut problem, &next)?.is_some_and(|second| second.size > mildest) {
        return Ok(None);
    }
    let to = Point { u: next.at.into_u(), parameter };
    interior::judge(corrector.grid, [from, &to].map(|point| End { point, stable: facts.stable }), true)?;
    Ok(Some(size_of_sum(corrector.grid.slab(), &[(1.0, &to.u), (-1.0, &from.u)])))
}

/// Gives `node` its first tangent, and finds the first step's size from a guess. Collective.
pub fn launch(
    nest: &mut Nest,
    node: &mut Node,
    FirstStep { mut change, mut least_u }: FirstStep,
) -> Attempt<Pace> {
    let (slab, mut failure) = (&nest.slab(), "no step is short enough".to_owned());
    for tries_left in (0..MOST_FIRST_TRIES).rev() {
        // A scale far below any real one makes the probe's tolerance relative to u itself, or to its change.
        let u = node.facts.size().max(f64::MIN_POSITIVE.sqrt().sqrt());
        nest.scales = Scales { u, parameter: change.abs(), unit: change.abs() };
        nest.memory = Memory::default();
        let along_parameter = Point { u: Field::zeros(slab), parameter: change };
        let parameter = node.point.parameter + change;
        match probe(&mut nest.on_full_grid(f64::INFINITY), node, parameter, &along_parameter) {
            Ok(Some(du)) if 0.0 < du && du < least_u && tries_left > 0 => {
                change *= FIRST_FACTOR;
                continue;
            }
            Ok(Some(du)) => {
                let pace = Pace::first(node, [du, change.abs()]);
                nest.scales = pace.scales;
                let mut corrector = nest.on_full_grid(f64::INFINITY);
                corrector.memory.forget_place();
                let at = corrector.linearise(Point { u: node.point.u.duplicate(), ..node.point })?.at;
                node.tangent =
                    corrector.tangent(&at, &along_parameter, corrector.border(&along_parameter), None)?;
                return Ok(pace);
            }
            Ok(None) => {}
            Err(Setback::Rejected(reason)) => failure = reason,
            Err(halt) => return Err(halt),
        }
        (change, least_u) = (change / FIRST_FACTOR, 0.0);
    }
    Err(Setback::Rejected(failure))
}
