//! The problem as plain data: what to solve, how, and where the results go.
//!
//! A [`Statement`] is the problem with its parameters left open, and a [`Problem`] is that statement at their values.

mod continuation;
mod obstacles;
mod open;
mod outputs;
mod parameters;
mod split;
mod stated;
mod statement;
mod time;

use std::path::PathBuf;
use std::sync::LazyLock;

pub use continuation::{Continuation, StatedContinuation};
pub use open::Surroundings;
pub use outputs::{Accuracy, Estimate, Stored, Vector};
pub use parameters::{Parameters, blame};
pub use split::Split;
pub use stated::{Origin, Stated};
pub use statement::{Instance, StatedEquation, StatedRegion, StatedSolver, Statement, Suspects};

pub use time::{HistoryRows, HistorySource, MOST_SAVED_TIMES, Save, Schedule, StatedTime, Transient};

use crate::formula::Formula;
use crate::grid::{End, Grid, Location, Scheme, Side, Symmetry};

/// A formula, and the key to name when something is wrong with its values.
#[derive(Clone, Debug, PartialEq)]
pub struct Keyed {
    /// Such as `equation.source`, or `equation.source (derived from equation.exact)`.
    pub key: String,
    pub formula: Formula,
}

/// The term div(v u), with formulas of type `F`.
#[derive(Clone, Debug, PartialEq)]
pub struct Drift<F = Keyed> {
    /// One formula for each axis.
    pub velocity: Vec<F>,
    /// With it, fluid appears where the velocity diverges and brings this u, and vanishes with its own where it converges.
    pub injected: Option<F>,
}

impl<F> Drift<F> {
    pub fn formulas(&self) -> impl Iterator<Item = &F> {
        self.velocity.iter().chain(&self.injected)
    }
}

/// -div(a grad u) + div(v u) + r(x, u) = f, with every default filled in. Its formulas, sides and points have the axes of `grid`.
#[derive(Clone, Debug)]
pub struct Problem {
    pub grid: Grid,
    pub scheme: Scheme,
    /// Every parameter's value, in the order of the file.
    pub parameters: Vec<(String, f64)>,
    /// Formulas refer to these by their index.
    pub fields: Vec<FieldSource>,
    /// One formula, or one for each axis.
    pub conductivity: Vec<Keyed>,
    pub drift: Option<Drift>,
    pub reaction: Keyed,
    pub source: Keyed,
    /// Whether `source` was derived from `exact`.
    pub source_is_derived: bool,
    pub exact: Option<Keyed>,
    /// The value or inflow of each side that is not periodic; `grid` says which of the two it is.
    pub sides: Vec<(Side, Keyed)>,
    /// Those whose inflow is a `total_inflow`, which counts what the velocity carries.
    pub total_sides: Vec<Side>,
    /// By axis: what u gains over one period. It is 0 unless the axis is periodic.
    pub jumps: Vec<f64>,
    /// Where nothing fixes u, the source may have any mean, and loses it.
    pub removes_mean: bool,
    pub regions: Vec<Region>,
    /// `output.integrals`, by name. In these formulas and those of `stored`, the gradient follows the fields.
    pub integrals: Vec<(String, Keyed)>,
    pub stored: Vec<Stored>,
    /// With it, the formulas may use t, and a grid can sample the problem only once that has a value.
    pub transient: Option<Transient>,
}

/// An entry of `[regions]`, with formulas of type `F` and numbers of type `N`.
#[derive(Clone, Debug, PartialEq)]
pub struct Region<F = Keyed, N = f64> {
    pub name: String,
    pub place: Place<F, N>,
    pub effect: Effect<F>,
    pub held_at: HeldAt,
    /// The problem's own conductivity and capacity already have the material's in its place.
    pub material: Option<Material<F>>,
}

/// What a region is made of. Whatever it does not give is that of the equation.
#[derive(Clone, Debug, PartialEq)]
pub struct Material<F = Keyed> {
    /// None, one formula, or one for each axis.
    pub conductivity: Vec<F>,
    pub capacity: Option<F>,
    /// Of the contact on its outline: the jump in u there, over the flux.
    pub resistance: Option<F>,
}

impl<F> Material<F> {
    pub fn formulas(&self) -> impl Iterator<Item = &F> {
        self.conductivity.iter().chain(&self.capacity).chain(&self.resistance)
    }
}

/// Where a region's value holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeldAt {
    /// Right up to its outline, so the conductivity inside has no effect.
    Outline,
    /// At the centres of its cells, as in MODFLOW and Circuitscape.
    Centres,
}

/// Where a region lies. A condition holds where its formula is not zero.
#[derive(Clone, Debug, PartialEq)]
pub enum Place<F = Keyed, N = f64> {
    Volume(F),
    Side(Side, F),
    Point(Vec<N>),
}

/// What a region does to the problem.
#[derive(Clone, Debug, PartialEq)]
pub enum Effect<F = Keyed> {
    /// u is given there.
    Value(F),
    /// A source with this integral is spread evenly over it. The formula uses nothing but t.
    Total(F),
    /// It is no part of the domain, and this inflow holds on its outline.
    Wall(F),
    /// It has one unknown value, at which this much flows from it. The formula uses nothing but t.
    Floating(F),
    /// It is only measured, or a material.
    None,
}

impl<F> Effect<F> {
    pub fn formula(&self) -> Option<&F> {
        match self {
            Self::Value(own) | Self::Total(own) | Self::Wall(own) | Self::Floating(own) => Some(own),
            Self::None => None,
        }
    }
}

/// A floating region is laid on the grid with this value, and each u then gives it its own.
static UNKNOWN_VALUE: LazyLock<Keyed> =
    LazyLock::new(|| Keyed { key: "regions".into(), formula: Formula::constant(0.0) });

impl Region {
    pub fn condition(&self) -> Option<&Keyed> {
        match &self.place {
            Place::Volume(condition) | Place::Side(_, condition) => Some(condition),
            Place::Point(_) => None,
        }
    }

    pub fn side(&self) -> Option<Side> {
        if let Place::Side(side, _) = self.place { Some(side) } else { None }
    }

    pub fn point(&self) -> Option<&[f64]> {
        if let Place::Point(point) = &self.place { Some(point) } else { None }
    }

    pub fn value(&self) -> Option<&Keyed> {
        match &self.effect {
            Effect::Value(value) => Some(value),
            Effect::Floating(_) => Some(&UNKNOWN_VALUE),
            _ => None,
        }
    }

    pub fn wall(&self) -> Option<&Keyed> {
        if let Effect::Wall(inflow) = &self.effect { Some(inflow) } else { None }
    }

    /// What flows from it, if it floats.
    pub fn floating_total(&self) -> Option<f64> {
        let Effect::Floating(total) = &self.effect else { return None };
        Some(total.formula.as_constant().unwrap_or(f64::NAN))
    }

    /// Whether the grid follows its outline within the cells: that of a wall or a material.
    pub fn cuts_cells(&self) -> bool {
        self.wall().is_some() || self.material.is_some()
    }

    /// Its total, if it has one: NaN for as long as t has no value.
    pub fn total(&self) -> Option<f64> {
        let Effect::Total(total) = &self.effect else { return None };
        Some(total.formula.as_constant().unwrap_or(f64::NAN))
    }

    /// Whether the solution depends on it.
    pub fn has_effect(&self) -> bool {
        !matches!(self.effect, Effect::None) || self.material.is_some()
    }

    /// Whether it is a source on less than a surface, at which the continuous u is infinite. On a line a point stands for a surface,
    /// unless it lies at radius 0.
    pub fn is_singular(&self, grid: &Grid) -> bool {
        let is_thin = match &self.place {
            Place::Point(point) => {
                grid.dimensions() > 1 || grid.axes[0].symmetry().mean_area(point[0], point[0]) == 0.0
            }
            Place::Side(side, _) => grid.is_axis_of_revolution(*side),
            Place::Volume(_) => false,
        };
        is_thin && self.total().is_some_and(|total| total != 0.0)
    }

    pub fn formulas(&self) -> impl Iterator<Item = &Keyed> {
        let is_total = matches!(self.effect, Effect::Total(_) | Effect::Floating(_));
        let effect = self.effect.formula().filter(|own| !is_total || own.formula.uses_time());
        let resistance = self.material.iter().flat_map(|material| &material.resistance);
        self.condition().into_iter().chain(effect).chain(resistance)
    }
}

impl Problem {
    /// The formulas that determine the solution.
    pub fn formulas(&self) -> impl Iterator<Item = &Keyed> {
        (self.conductivity.iter().chain([&self.reaction, &self.source]))
            .chain(self.sides.iter().map(|(_, keyed)| keyed))
            .chain(self.regions.iter().filter(|region| region.has_effect()).flat_map(Region::formulas))
            .chain(self.transient.iter().flat_map(Transient::formulas))
            .chain(self.drift.iter().flat_map(Drift::formulas))
    }

    /// With what `change` makes of each of its formulas.
    pub fn with_formulas(&self, change: impl Fn(&Keyed) -> Formula) -> Self {
        let mut problem = self.clone();
        let of_regions = problem.regions.iter_mut().flat_map(|Region { place, effect, material, .. }| {
            let condition =
                if let Place::Volume(own) | Place::Side(_, own) = place { Some(own) } else { None };
            let value = match effect {
                Effect::Value(own) | Effect::Total(own) | Effect::Wall(own) | Effect::Floating(own) => {
                    Some(own)
                }
                Effect::None => None,
            };
            condition.into_iter().chain(value).chain(material.iter_mut().flat_map(|own| &mut own.resistance))
        });
        let of_stored = problem.stored.iter_mut().filter_map(Stored::formula_mut);
        (problem.conductivity.iter_mut().chain([&mut problem.reaction, &mut problem.source]))
            .chain(&mut problem.exact)
            .chain(problem.sides.iter_mut().map(|(_, keyed)| keyed))
            .chain(of_regions)
            .chain(problem.integrals.iter_mut().map(|(_, keyed)| keyed))
            .chain(of_stored)
            .chain(
                problem
                    .drift
                    .iter_mut()
                    .flat_map(|Drift { velocity, injected }| velocity.iter_mut().chain(injected)),
            )
            .chain(
                problem.transient.iter_mut().flat_map(|Transient { capacity, initial }| [capacity, initial]),
            )
            .for_each(|keyed| keyed.formula = change(keyed));
        problem
    }

    /// `None` in a steady problem.
    pub fn capacity(&self) -> Option<&Keyed> {
        self.transient.as_ref().map(|transient| &transient.capacity)
    }

    /// Empty without one.
    pub fn velocity(&self) -> &[Keyed] {
        self.drift.as_ref().map_or(&[], |drift| &drift.velocity)
    }

    pub fn injected(&self) -> Option<&Keyed> {
        self.drift.as_ref()?.injected.as_ref()
    }

    pub fn conductivity_along(&self, axis: usize) -> &Keyed {
        &self.conductivity[axis % self.conductivity.len()]
    }

    pub fn conductivity_uses_u(&self) -> bool {
        self.conductivity.iter().any(|keyed| keyed.formula.uses_u())
    }

    /// The regions in which u is given, each with its index and its value.
    pub fn given_regions(&self) -> impl Iterator<Item = (usize, &Region, &Keyed)> {
        self.regions.iter().enumerate().filter_map(|(index, region)| Some((index, region, region.value()?)))
    }

    /// The regions that are cut out of the domain, each with its index and its inflow.
    pub fn walls(&self) -> impl Iterator<Item = (usize, &Keyed)> {
        self.regions.iter().enumerate().filter_map(|(index, region)| Some((index, region.wall()?)))
    }

    /// The conditions on the sides and on the walls.
    pub fn conditions(&self) -> impl Iterator<Item = &Keyed> {
        self.sides.iter().map(|(_, keyed)| keyed).chain(self.walls().map(|(_, inflow)| inflow))
    }

    pub fn has_materials(&self) -> bool {
        self.regions.iter().any(|region| region.material.is_some())
    }

    pub fn has_jump(&self) -> bool {
        self.jumps.iter().any(|&jump| jump != 0.0)
    }

    /// Whether the finite elements' stencils on a uniform grid serve, unless the conductivity has holes.
    pub fn has_stencil(&self) -> bool {
        let has_plain_grid = self.grid.dimensions() > 1 && self.grid.is_uniform() && !self.grid.is_centred();
        has_plain_grid
            && self.conductivity.len() == 1
            && !self.has_materials()
            && self.obstacle_to_series().is_none()
    }

    /// The first region that [`Region::is_singular`].
    pub fn singular_source(&self) -> Option<&Region> {
        self.regions.iter().find(|region| region.is_singular(&self.grid))
    }

    /// How many arrays `output.fields` adds to a solution's file.
    pub fn stored_arrays(&self) -> usize {
        self.stored.iter().map(|field| field.array_names(self.grid.dimensions()).len()).sum()
    }

    /// The indices of the data fields that the solution depends on, some perhaps more than once.
    pub fn used_fields(&self) -> impl Iterator<Item = usize> {
        self.formulas().flat_map(|keyed| keyed.formula.fields())
    }
}

/// An entry of `[fields]`.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct FieldSource {
    pub name: String,
    /// Usable from the working directory. `None` if a caller of the library supplies the values.
    pub file: Option<PathBuf>,
    /// An HDF5 dataset, a TIFF series or an Eclipse keyword.
    pub dataset: Option<String>,
    /// As stated; see [`Self::is_transposed`].
    pub transpose: Option<bool>,
    /// The counts along x, y and, in 3D, z.
    pub shape: Option<Vec<usize>>,
    pub at: Option<Location>,
    /// What the values that the file lacks stand for.
    pub missing: Option<f64>,
    /// The key `type`, which says that the file has no header.
    pub raw_type: Option<RawType>,
    /// Whether nodal data repeat their first value at the end of each periodic axis.
    pub endpoint: Option<bool>,
    /// Whether all its values count, however fine they are, as in a source, a reaction, a side or an integral.
    pub is_integrated: bool,
    /// The axes, in the stated order, along which the velocity uses it.
    pub velocity_axes: Vec<usize>,
}

/// The numbers of a raw file, with their size in bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RawType {
    Unsigned(usize),
    Signed(usize),
    Float(usize),
}

impl FieldSource {
    pub fn is_transposed(&self) -> bool {
        self.transpose == Some(true)
    }
}

/// The way to solve.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Method {
    Auto,
    Series,
    Picard,
    Newton,
}

/// What the Poisson solver sends through its all-to-all.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exchange {
    /// The whole grid.
    Transpose,
    /// Only what couples one slab to the next.
    Interface,
}

/// What speeds up the Krylov methods.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Preconditioner {
    Auto,
    Poisson,
    Multigrid,
}

/// The `[solver]` table, and the other keys that say how to solve.
#[derive(Clone, Debug)]
pub struct SolverSettings {
    pub method: Method,
    pub tolerance: f64,
    pub adomian_order: Option<usize>,
    pub conductivity_order: Option<usize>,
    pub auxiliary: Option<Keyed>,
    pub initial_guess: Option<Keyed>,
    pub exchange: Exchange,
    pub preconditioner: Preconditioner,
    pub accuracy: Accuracy,
}

/// The `[checkpoint]` table.
#[derive(Clone, Copy, Debug)]
pub struct CheckpointSettings {
    pub enabled: bool,
    pub terms: bool,
}

/// The `[output]` table.
#[derive(Clone, Debug)]
pub struct OutputSettings {
    pub directory: PathBuf,
    /// Points inside the domain, each with one coordinate an axis, in the stated order.
    pub probes: Vec<Vec<f64>>,
    /// Whether `solution.h5` is written.
    pub solution: bool,
}

/// The words for a choice in a configuration.
pub trait Named: Copy + PartialEq + 'static {
    const NAMES: &[(Self, &str)];

    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(choice, _)| *choice == self).map_or("", |(_, name)| name)
    }
}

impl Named for Method {
    const NAMES: &[(Self, &str)] =
        &[(Self::Auto, "auto"), (Self::Series, "series"), (Self::Picard, "picard"), (Self::Newton, "newton")];
}

impl Named for HeldAt {
    const NAMES: &[(Self, &str)] = &[(Self::Outline, "outline"), (Self::Centres, "centres")];
}

impl Named for Exchange {
    const NAMES: &[(Self, &str)] = &[(Self::Transpose, "transpose"), (Self::Interface, "interface")];
}

impl Named for Preconditioner {
    const NAMES: &[(Self, &str)] =
        &[(Self::Auto, "auto"), (Self::Poisson, "poisson"), (Self::Multigrid, "multigrid")];
}

impl Named for Scheme {
    const NAMES: &[(Self, &str)] =
        &[(Self::Lumped, "lumped"), (Self::Consistent, "consistent"), (Self::FiniteVolume, "finite-volume")];
}

impl Named for Symmetry {
    const NAMES: &[(Self, &str)] =
        &[(Self::Cartesian, "cartesian"), (Self::Cylindrical, "cylindrical"), (Self::Spherical, "spherical")];
}

impl Named for Location {
    const NAMES: &[(Self, &str)] = &[(Self::Cells, "cells"), (Self::Nodes, "nodes")];
}

impl Named for RawType {
    const NAMES: &[(Self, &str)] = &[
        (Self::Unsigned(1), "uint8"),
        (Self::Unsigned(2), "uint16"),
        (Self::Unsigned(4), "uint32"),
        (Self::Unsigned(8), "uint64"),
        (Self::Signed(1), "int8"),
        (Self::Signed(2), "int16"),
        (Self::Signed(4), "int32"),
        (Self::Signed(8), "int64"),
        (Self::Float(4), "float32"),
        (Self::Float(8), "float64"),
    ];
}

impl Named for End {
    const NAMES: &[(Self, &str)] = &[(Self::Value, "value"), (Self::Inflow, "inflow")];
}
