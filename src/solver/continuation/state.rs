//! Where a walk along a branch stands. It is all that a checkpoint holds.

use serde::{Deserialize, Serialize};

use super::branch_level::BranchLevel;
use super::corrector::Root;
use super::pace::Pace;
use super::point::{Point, Scales};
use crate::grid::{Field, Slab, vector};
use crate::linear::Definiteness;
use crate::operator::Slope;

/// Why a branch is followed no further.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ending {
    Values,
    To,
    MaxU,
    ClosedLoop,
    MaxPoints,
}

/// What is known of a solution.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Facts {
    /// `None` if the test has given no verdict.
    pub stable: Option<bool>,
    /// The iteration's error, over max |u|.
    pub error: f64,
    /// The least and the greatest u.
    pub(super) range: [f64; 2],
    /// The mean magnitude of the reaction's slope where no value is given, and else 0.
    pub(super) slope: f64,
}

impl Facts {
    /// Max |u|.
    pub(super) fn size(&self) -> f64 {
        self.range[1].max(-self.range[0])
    }
}

/// A solution on the full grid, with the direction in which the branch leaves it.
pub(super) struct Node {
    pub point: Point,
    pub tangent: Point,
    pub facts: Facts,
}

impl Node {
    /// For a root that `grid` has just found. At a fold, stability is not to be `judged`. Collective.
    pub fn new(
        grid: &mut BranchLevel,
        Root { at, parameter, error }: Root,
        tangent: Point,
        judged: bool,
    ) -> Self {
        let stable = match judged.then(|| grid.level.linear.definiteness(&at.edges, &at.slope)) {
            Some(Definiteness::Definite) => Some(true),
            Some(Definiteness::Indefinite) => Some(false),
            _ => None,
        };
        let slope = if !grid.level.equation.is_closed() { 0.0 } else { mean_slope(grid.slab(), &at.slope) };
        let most = grid.slab().walls().map(|_| slowest_diffusion(grid.slab(), at.edges.conductivity.max));
        let slope = most.map_or(slope, |most| slope.min(most));
        let (u, slab) = (at.into_u(), grid.slab());
        let facts = Facts { stable, error, range: vector::range(slab, &u), slope };
        Self { point: Point { u, parameter }, tangent, facts }
    }

    /// A few numbers that tell this solution from others, also from its mirror images. Collective.
    pub fn signature(&self, slab: &Slab) -> [f64; 3] {
        const GOLDEN_RATIO: f64 = 1.618_033_988_749_895;
        let (inside, cropped) = (slab.inside(), slab.grid.is_extended().then(|| slab.crop(&self.point.u)));
        let (slab, u, cells) = (&inside, cropped.as_ref().unwrap_or(&self.point.u), slab.grid.cells());
        // A restart may cut another axis, so the user's axes set the weights, and the user's x counts from its first unknown.
        let weight = |axis: usize, node: usize| {
            let stated = slab.grid.stated_axis(axis);
            let first = if stated == 0 { slab.grid.axes[axis].unknowns().start } else { 0 };
            GOLDEN_RATIO.powi(stated as i32) * (node - first) as f64 / cells[axis] as f64
        };
        let along_x: Vec<_> = slab.grid.axes[0].unknowns().map(|column| weight(0, column)).collect();
        let part = |row| {
            let u = &u[slab.unknowns(row)];
            let across = (1..cells.len()).map(|axis| weight(axis, slab.index_along(axis, row, 0)));
            vector::row_inner(slab, row, u, &along_x) + across.sum::<f64>() * vector::row_total(slab, row, u)
        };
        let moment = slab.world.sum(slab.unknown_rows().exact_sum(part)) / vector::cell_count(slab);
        [self.facts.range[0], self.facts.range[1], moment]
    }
}

/// The mean magnitude of the reaction's slope. Collective.
fn mean_slope(slab: &Slab, slope: &Slope) -> f64 {
    let Some(field) = &slope.field else { return slope.steepest() };
    let (inside, cropped) = (slab.inside(), slab.grid.is_extended().then(|| slab.crop(field)));
    let (slab, field) = (&inside, cropped.as_ref().unwrap_or(field));
    let part = |row| vector::row_magnitude(slab, row, &field[slab.unknowns(row)]);
    slab.world.sum(slab.unknown_rows().exact_sum(part)) / vector::cell_count(slab)
}

/// A strong convection gives the nodes on a wall any slope, though it holds u no more firmly than conduction lets it.
fn slowest_diffusion(slab: &Slab, conductivity: f64) -> f64 {
    let longest = slab.grid.axes.iter().map(|axis| axis.length()).fold(0.0, f64::max);
    conductivity / (longest * longest)
}

/// Why a sweep cannot walk to its next value.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Gap {
    /// At this parameter.
    Fold(f64),
    /// With a clause that says why.
    Lost(String),
}

/// What tells a fold from the others of its branch.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Landmark {
    pub parameter: f64,
    /// The parameter rises towards it.
    pub is_maximum: bool,
    pub signature: [f64; 3],
}

impl Landmark {
    /// Whether the two agree as closely as a fold can be located.
    pub fn matches(&self, other: &Self, scales: Scales) -> bool {
        const SAME_PARAMETER: f64 = 1e-7;
        const SAME_U: f64 = 1e-5;
        self.is_maximum == other.is_maximum
            && (self.parameter - other.parameter).abs() <= SAME_PARAMETER * scales.unit
            && self.signature.iter().zip(other.signature).all(|(a, b)| (a - b).abs() <= SAME_U * scales.u)
    }
}

/// All of a [`State`] but its node.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct History {
    /// How many points have been reported.
    pub points: usize,
    /// Since the last point that was reported.
    pub steps: usize,
    /// `None` until there is a tangent. In its place the node has the secant from the value before, or zero.
    pub pace: Option<Pace>,
    /// The signature of the first point.
    pub origin: [f64; 3],
    /// The latest verdict on stability since the last fold or gap, and the parameter there.
    pub verdict: Option<(bool, f64)>,
    /// The latest folds, unless it is a sweep, which may well meet one twice.
    #[serde(default)]
    pub folds: Vec<Landmark>,
    /// The tangent has been given up, on a branch that can have no fold.
    pub is_direct: bool,
    pub gap: Option<Gap>,
    pub ending: Option<Ending>,
}

pub struct State {
    pub(super) node: Node,
    pub(super) history: History,
}

#[derive(Serialize, Deserialize)]
struct Record {
    /// Of the point and of the tangent.
    parameters: [f64; 2],
    facts: Facts,
    #[serde(rename = "course")]
    history: History,
}

impl State {
    pub fn point(&self) -> &Point {
        &self.node.point
    }

    pub fn facts(&self) -> Facts {
        self.node.facts
    }

    /// Whether its point is the last that was reported.
    pub fn is_reported(&self) -> bool {
        self.history.steps == 0
    }

    pub fn into_point(self) -> Point {
        self.node.point
    }

    /// A record, which changes from release to release, and u and the tangent.
    pub fn save(&self) -> (serde_json::Value, [&Field; 2]) {
        let Node { point, tangent, facts } = &self.node;
        let record = Record {
            parameters: [point.parameter, tangent.parameter],
            facts: *facts,
            history: self.history.clone(),
        };
        (serde_json::to_value(record).expect("plain data serialises"), [&point.u, &tangent.u])
    }

    /// The inverse of [`Self::save`], for fields without halos. Collective.
    pub fn restore(slab: &Slab, record: serde_json::Value, mut fields: [Field; 2]) -> Option<Self> {
        let Record { parameters, facts, history } = serde_json::from_value(record).ok()?;
        fields.iter_mut().for_each(|field| field.exchange_halos(slab));
        let [u, tangent] = fields;
        let (point, tangent) =
            (Point { u, parameter: parameters[0] }, Point { u: tangent, parameter: parameters[1] });
        Some(Self { node: Node { point, tangent, facts }, history })
    }
}
