//! A problem's coefficients on one grid.

use std::sync::Arc;

use super::conduction::{Assembler, Conductances, Edges, Law, Material, saturation};
use super::given::GivenValues;
use super::mass::Mass;
use super::patch::{Patch, side_formulas};
use super::pockets::{self, ClosedParts};
use super::reaction::{Reaction, domain, ranges};
use super::regions::{Ground, Sources};
use super::sampler::{Sampler, sample_nodes};
use super::shape::{Conduction, Listed, Shape};
use super::volumes::Volumes;
use crate::clock::{self, Phase};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::vector::{self, add_scaled};
use crate::grid::{End, Field, Location, Role, Row, Scheme, Slab};
use crate::model::{Keyed, Problem};

/// `stiffness(u) + reaction(u) = load` on one slab.
pub struct Equation {
    /// What it was sampled from.
    pub problem: Arc<Problem>,
    pub data: Vec<DataField>,
    /// With the nodes that are left out.
    pub slab: Slab,
    pub scheme: Scheme,
    /// Where a depends on u these are for an a of 1, and each iterate has its own.
    pub edges: Arc<Edges>,
    law: Option<(Law, Assembler)>,
    /// As [`saturation::limits`], if there are any.
    limits: Option<[f64; 2]>,
    pub volumes: Arc<Volumes>,
    pub given: GivenValues,
    pub reaction: Reaction,
    /// From the source, the inflows that are free of u and the regions with totals, at every node.
    pub load: Field,
    pub sources: Sources,
    /// Nothing fixes the constant in u, so its mean is taken to be `mean`. That of `load` is zero.
    pub is_floating: bool,
    /// Zero, unless a depends on u.
    pub mean: f64,
    /// `None` unless there are some, and the reaction is not linear.
    pub closed_parts: Option<ClosedParts>,
    /// What the user should know of how the problem was understood.
    pub notices: Vec<String>,
}

impl Equation {
    /// Samples the problem on `slab`, and refuses values that no solver could use. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let volumes = Arc::new(Volumes::new(slab));
        let Shape { mut slab, given, conduction, has_leaky_corners } =
            Shape::new(problem, &slab.unmasked(), &volumes, data)?;
        let mut notices = Vec::from_iter(has_leaky_corners.then(|| LEAKY_CORNERS.to_owned()));
        let mut load = load(problem, &slab, data)?;
        let lattice = if let Conduction::Listed(listed) = &conduction {
            Some(&*listed.assembler.lattice)
        } else {
            None
        };
        let ground = Ground { problem, slab: &slab, volumes: &volumes, data, given: &given, lattice };
        let mut sources = Sources::new(ground, &mut load)?;
        let mut reaction = Reaction::new(problem, &slab, data, &sources.on_faces);
        let mut closed_parts = None;
        let (edges, law) = match conduction {
            Conduction::Stencil(edges) => (*edges, None),
            Conduction::Listed(listed) => {
                let Listed { mut assembler, mut conductances, conductivity, law } = *listed;
                if conductivity.vanishes {
                    let count;
                    (slab, count) = without_pockets(&slab, &conductances, &given, (&reaction, &load))?;
                    notices.extend((count > 0).then(|| pocket_notice(count)));
                    conductances.cut_holes(&slab);
                    slab.fill_holes(&mut load, 0.0);
                    assembler.slab = slab.clone();
                    if count > 0 {
                        let (slab, volumes, given) = (&slab, &*volumes, &given);
                        sources.find_stranded(Ground {
                            problem,
                            slab,
                            volumes,
                            data,
                            given,
                            lattice: None,
                        })?;
                        reaction = Reaction::new(problem, slab, data, &sources.on_faces);
                    }
                    if !reaction.is_linear() {
                        closed_parts = ClosedParts::new(&slab, &conductances, given.anchors(&conductances));
                    }
                }
                (Edges::listed(&slab, conductances, conductivity), law.map(|law| (law, assembler)))
            }
        };
        if slab.mask.as_ref().is_some_and(|mask| mask.share == 0.0) {
            return Err(Error::bad_input(
                "nothing is left to solve for: holes, where equation.conductivity is 0, and the values under [regions] \
                 cover the whole grid. Check them; `where` takes a comparison, such as \"x^2 + y^2 >= 1\"",
            ));
        }
        let is_floating = !given.exist() && reaction.ignores_u();
        if is_floating {
            reaction.move_into(&mut load);
            vector::remove_mean(&slab, &mut load);
        }
        let laws: Vec<_> = problem.conductivity.iter().map(|keyed| &keyed.formula).collect();
        let limits = given.range.filter(|_| law.is_some() && reaction.is_absent());
        let limits =
            limits.map(|given| saturation::limits(&laws, &domain(&slab.grid, None, ranges(data)), given));
        Ok(Self {
            problem: problem.clone().into(),
            data: data.to_vec(),
            limits: limits.filter(|limits| limits.iter().any(|limit| limit.is_finite())),
            slab,
            scheme: problem.scheme,
            edges: edges.into(),
            law,
            volumes,
            reaction,
            load,
            sources,
            given,
            is_floating,
            mean: 0.0,
            closed_parts: closed_parts.filter(|_| !is_floating),
            notices,
        })
    }

    pub fn conductivity_uses_u(&self) -> bool {
        self.law.is_some()
    }

    pub fn is_linear(&self) -> bool {
        self.reaction.is_linear() && self.law.is_none()
    }

    /// The edges for a `u` with halos, and unless they are `lagged` how they change with it. Collective.
    pub fn edges_at(&self, u: &Field, lagged: bool) -> Arc<Edges> {
        match &self.law {
            Some((law, assembler)) => {
                self.edges.reassembled(assembler.assemble(Material::OfU(law.rows(), u, !lagged))).into()
            }
            None => self.edges.clone(),
        }
    }

    /// Whether a is above zero around every unknown where u is `value`; or if it `may_vanish`, not below. Collective.
    pub fn conducts_at(&self, value: f64, may_vanish: bool) -> bool {
        self.law
            .as_ref()
            .is_none_or(|(law, _)| law.rows().conducts_at(&self.slab, &self.volumes, value, may_vanish))
    }

    /// Whether u has gone so far that a can carry no more, and so is no solution. Collective.
    pub fn is_saturated(&self, u: &Field) -> bool {
        self.limits.is_some_and(|[low, high]| {
            let is_beyond =
                |place: usize| !(low..=high).contains(&u[place]) && self.slab.role(place) == Role::Ordinary;
            self.slab.world.any(self.slab.unknown_rows().any(|row| self.slab.unknowns(row).any(is_beyond)))
        })
    }

    /// Shortens a step from an iterate with these `edges` where it would leave no conductivity, and if it `bends` takes it in
    /// Kirchhoff's potential. Returns the largest relative change of a. Collective.
    pub fn steer(&self, edges: &Edges, step: (&Field, &mut Field), bends: bool) -> f64 {
        let Some((law, _)) = &self.law else { return 0.0 };
        let (from, to, _span) = (step.0, step.1, clock::enter(Phase::Operator));
        let change = law.rows().steer(&self.slab, &self.volumes, (from, to), edges.conductivity.max, bends);
        self.settle(to);
        change
    }

    /// Gives a field of this slab the given values, zero in the holes, and its halos. Collective.
    pub fn complete(&self, u: &mut Field) {
        self.slab.fill_holes(u, 0.0);
        self.given.impose(u);
        u.exchange_halos(&self.slab);
    }

    /// The same, with the chosen mean if nothing else fixes the constant. Collective.
    pub fn settle(&self, u: &mut Field) {
        self.complete(u);
        self.impose_mean(u);
    }

    /// Only the latter, for a field that is zero in the holes. Collective.
    pub fn impose_mean(&self, u: &mut Field) {
        if self.is_floating {
            vector::shift(&self.slab, u, self.mean - vector::mean(&self.slab, u));
        }
    }

    /// Where a depends on u, the level of a floating u decides its shape too. It is then that of `model`. Collective.
    pub fn take_mean_of(&mut self, model: Option<&Keyed>) -> Result<()> {
        if let Some(model) = model.filter(|_| self.is_floating && self.conductivity_uses_u()) {
            self.mean = vector::mean(&self.slab, &sample_nodes(&self.slab, model, &self.data)?);
        }
        Ok(())
    }

    /// A formula for u, settled. Collective.
    pub fn guess(&self, guess: &Keyed) -> Result<Field> {
        let sampler = Sampler::new(&self.slab, Patch::volume(&self.slab, Location::Nodes), guess, &self.data);
        let mut u = sampler.for_unknowns(Scheme::Lumped).into_field()?;
        self.settle(&mut u);
        Ok(u)
    }

    /// A field with halos, and `value` at the unknowns. Collective.
    pub fn constant(&self, value: f64) -> Field {
        let mut u = Field::unset(&self.slab);
        u.fill(value);
        self.complete(&mut u);
        u
    }

    /// The load of one more source in the volume, such as the auxiliary function. Collective.
    pub fn load_of(&self, source: &Keyed) -> Result<Field> {
        let volume = Patch::volume(&self.slab, Location::Nodes);
        integrate(&self.problem, &self.slab, [(volume, source.clone())].into_iter(), &self.data)
    }

    /// `outflow(u) - load` at the unknowns of a row.
    pub fn linear_residual(&self, edges: &Edges, u: &[f64], row: Row, out: &mut [f64]) {
        edges.outflow(u, row, self.slab.grid.axes[0].unknowns(), out);
        add_scaled(out, -1.0, &self.load[self.slab.unknowns(row)]);
    }

    /// Hands `visit` the residual at the unknowns of each row, for a `u` with halos. Collective.
    pub fn for_residual_rows(&self, u: &Field, mut visit: impl FnMut(Row, &[f64])) {
        let _span = clock::enter(Phase::Operator);
        let (slab, columns) = (&self.slab, self.slab.grid.axes[0].unknowns());
        let (mut residual, edges) = (vec![0.0; columns.len()], self.edges_at(u, true));
        let mut reaction = self.reaction.rows();
        reaction.prepare(u);
        for row in slab.unknown_rows() {
            self.linear_residual(&edges, u, row, &mut residual);
            add_scaled(&mut residual, 1.0, &reaction.row(u, row)[columns.clone()]);
            visit(row, &residual);
        }
    }
}

const LEAKY_CORNERS: &str = "equation.conductivity is an image of two phases, and in the lumped scheme cells that touch \
     only at a corner conduct; grid.scheme = \"finite-volume\" keeps them apart";

fn pocket_notice(count: u64) -> String {
    match count {
        1 => "1 pocket is closed off by holes, and nothing fixes u in it: it is left out".to_owned(),
        _ => {
            format!("{count} pockets are closed off by holes, and nothing fixes u in them: they are left out")
        }
    }
}

/// As [`pockets::leave_out`]. Collective.
fn without_pockets(
    slab: &Slab,
    conductances: &Conductances,
    given: &GivenValues,
    (reaction, load): (&Reaction, &Field),
) -> Result<(Slab, u64)> {
    let mut net = (!reaction.is_absent()).then(|| load.duplicate());
    net.iter_mut().for_each(|net| reaction.subtract_from(net));
    let source = |place: usize| {
        let ((row, column), rate) = (slab.node_at(place), net.as_ref().unwrap_or(load)[place]);
        if rate == 0.0 { 0.0 } else { rate * conductances.lattice.volumes.measure(row, column) }
    };
    pockets::leave_out(
        slab,
        conductances,
        given.anchors(conductances).chain(reaction.responding_nodes()),
        source,
    )
}

/// From the source and the inflows that are free of u. Collective.
fn load(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Field> {
    let inflows = side_formulas(problem, End::Inflow).filter(|(_, inflow)| !inflow.formula.uses_u());
    let inflows = inflows.map(|(side, inflow)| (Patch::side(slab, side), inflow));
    let sources = [(Patch::volume(slab, Location::Nodes), problem.source.clone())].into_iter().chain(inflows);
    integrate(problem, slab, sources, data)
}

/// The load at every node from formulas on patches, the volume first. Collective.
fn integrate(
    problem: &Problem,
    slab: &Slab,
    sources: impl Iterator<Item = (Patch, Keyed)>,
    data: &[DataField],
) -> Result<Field> {
    let sources = sources.filter(|(_, source)| source.formula.as_constant() != Some(0.0));
    let mut samplers: Vec<_> = sources
        .map(|(patch, source)| {
            Sampler::of_source(problem, slab, patch, &source, data).for_unknowns(problem.scheme)
        })
        .collect();
    let mut load = Field::zeros(slab);
    if !samplers.is_empty() {
        let mut mass =
            Mass::new(slab, problem.scheme, samplers.iter().map(|sampler| sampler.patch().clone()).collect())
                .rows();
        let mut values = |index: usize, row, out: &mut [f64]| samplers[index].sample(row, out);
        mass.prepare(&mut values);
        for row in slab.rows(Location::Nodes) {
            let values = mass.row(row, &mut values);
            load[row.start..][..values.len()].copy_from_slice(values);
        }
    }
    samplers.into_iter().try_for_each(Sampler::finish)?;
    Ok(load)
}
