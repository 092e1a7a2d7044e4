//! Building an equation in stages, each of which is shared with an earlier equation if its inputs are unchanged.
//!
//! | Stage | What it depends on |
//! |---|---|
//! | volumes, cuts, marks of regions | the grid, the outlines of walls and materials, and the regions of given value |
//! | shape: mask, ties, conductances | those, the conductivity and the velocity. Only the ties hold given values |
//! | given values | the shape, and the values of sides and regions |
//! | reaction, capacity | the mask, their own formulas, and the materials that those follow |
//! | pockets | the shape, and the nodes at which the reaction fixes u |
//! | load | the mask, sources, totals and materials; with pockets or a floating u, the reaction too |
//!
//! Every rank decides alike what to share, so all make the same collective calls.

use std::sync::Arc;

use super::changes::{Comparison, Inputs};
use super::conduction::saturation;
use super::cubature::{cell_fields, follows_materials};
use super::equation::Equation;
use super::floating::Conductors;
use super::given::GivenValues;
use super::load::{LoadRows, NodalLoad, injection};
use super::pockets::{ClosedParts, Pockets};
use super::reaction::{Reaction, domain, ranges};
use super::regions::{GivenRegions, Ground, Sources};
use super::shape::{Geometry, Shape};
use super::time::Capacity;
use super::volumes::Volumes;
use super::{cut, seam};
use crate::clock::{self, Phase};
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Scheme, Slab, vector};
use crate::model::Problem;

const LEAKY_CORNERS: &str = "and in the lumped scheme cells that touch \
     only at a corner conduct; grid.scheme = \"finite-volume\" keeps them apart";
const NOTHING_LEFT: &str = "nothing is left to solve for: holes, where equation.conductivity is 0, and the values and walls under \
     [regions] cover the whole grid. Check them; `where` takes a comparison, such as \"x^2 + y^2 >= 1\"";

impl Equation {
    /// Samples the problem on `slab`, and refuses values that no solver could use. Collective.
    pub fn new(problem: &Problem, slab: &Slab, data: &[DataField]) -> Result<Self> {
        Self::sample(problem, &slab.inside(), data, None)?.for_solving(None)
    }

    /// What [`Self::new`] gives on this slab, bit for bit. It shares with this equation what has not changed. Collective.
    pub fn updated(&self, problem: &Problem, data: &[DataField]) -> Result<Self> {
        Self::sample(problem, &self.stated().slab, data, Some(self.stated()))?.for_solving(Some(self))
    }

    /// On this very slab, sharing what it can with an `earlier` equation there. Collective.
    pub(super) fn sample(
        problem: &Problem,
        slab: &Slab,
        data: &[DataField],
        earlier: Option<&Self>,
    ) -> Result<Self> {
        let _span = clock::enter(Phase::Setup);
        let changed = earlier.and_then(|earlier| Comparison::new(earlier, problem, data).inputs());
        Stages { problem, data, earlier: changed.and(earlier), changed: changed.unwrap_or_default() }
            .build(&slab.unmasked())
    }
}

/// The reaction before a floating problem moves it into the load, and without the sources on faces.
#[derive(Clone)]
pub(super) struct Reactions {
    /// On [`Shape::with_pockets`], to tell what fixes u in a part and what that part makes.
    with_pockets: Reaction,
    without_pockets: Reaction,
}

struct Stages<'s> {
    problem: &'s Problem,
    data: &'s [DataField],
    /// An equation with the same geometry, and which of its inputs have changed.
    earlier: Option<&'s Equation>,
    changed: Inputs,
}

impl<'s> Stages<'s> {
    fn earlier_unless(&self, has_changed: bool) -> Option<&'s Equation> {
        self.earlier.filter(|_| !has_changed)
    }

    /// Collective.
    fn build(&self, slab: &Slab) -> Result<Equation> {
        let Self { problem, data, changed, .. } = *self;
        let conducts_alike = self.earlier_unless(changed.alter_conduction());
        let geometry = self.geometry(slab)?;
        let mut shape = self.shape(&geometry)?;
        let given = self.given_values(&geometry, &shape)?;
        let with_pockets = self.reaction(&shape.with_pockets);
        if conducts_alike.is_none() {
            shape = self.without_pockets(shape, &given, &with_pockets)?;
            // Other anchors often leave the same pockets, and then whatever was built on the edges still serves.
            let earlier = self.earlier_unless(changed.conductivity || self.has_new_tie_values());
            if let Some(earlier) = earlier.filter(|earlier| earlier.slab.shares_mask_with(&shape.slab)) {
                shape = earlier.shape.clone();
            }
        }
        let without_pockets =
            if shape.pockets.is_some() { self.reaction(&shape.slab) } else { with_pockets.clone() };
        let is_floating = match conducts_alike.filter(|_| !changed.reaction) {
            Some(earlier) => earlier.is_floating,
            None => {
                !given.exist()
                    && !shape.edges.flows().is_some_and(|flows| flows.nature.has_drains)
                    && without_pockets.ignores_u()
            }
        };
        let reactions = Reactions { with_pockets, without_pockets };
        let conductors = Conductors::new(problem, &shape, &given, data)?;
        let (load, sources) = self.load(&shape, &given, &reactions, (is_floating, conductors.as_ref()))?;
        let conductors = conductors.map(|conductors| Arc::new(conductors.fed_by(&sources)));
        if shape.slab.mask.as_ref().is_some_and(|mask| mask.share == 0.0) {
            return Err(Error::bad_input(NOTHING_LEFT));
        }
        let reaction = match is_floating {
            true => reactions.without_pockets.emptied(),
            false => reactions.without_pockets.with_face_sources(&sources.on_faces),
        };
        let image = problem.walls().map(|(index, _)| &problem.regions[index]).find(|region| {
            !slab.grid.is_centred()
                && region.condition().is_some_and(|keyed| !cell_fields(&keyed.formula, data).is_empty())
        });
        let image = image.map(|region| format!("regions.{} is an image", region.name));
        let image = image.or(shape
            .has_leaky_corners
            .then(|| "equation.conductivity is an image of two phases".to_owned()));
        let leaky_corners = image.map(|image| format!("{image}, {LEAKY_CORNERS}"));
        Ok(Equation {
            problem: problem.clone().into(),
            data: data.to_vec(),
            slab: shape.slab.clone(),
            scheme: problem.scheme,
            edges: shape.edges.clone(),
            volumes: geometry.volumes,
            limits: self.limits(&shape, &given, &reaction),
            closed_parts: self.closed_parts(&shape, &given, &reaction),
            notices: leaky_corners.into_iter().chain(shape.pockets.as_deref().map(Pockets::notice)).collect(),
            shape,
            given,
            conductors,
            reactions,
            reaction,
            load,
            sources,
            is_floating,
            mean: seam::periodic_mean(problem, &slab.grid),
            stated: None,
        })
    }

    /// Collective.
    fn geometry(&self, slab: &Slab) -> Result<Geometry> {
        let cuts = match self.earlier {
            Some(earlier) => earlier.slab.cuts.clone(),
            None => cut::find(self.problem, &Slab { cuts: None, ..slab.clone() }, self.data)?.map(Arc::new),
        };
        let slab = &Slab { cuts, ..slab.clone() };
        let volumes =
            self.earlier.map_or_else(|| Volumes::new(slab).into(), |earlier| earlier.volumes.clone());
        let regions = match self.earlier_unless(self.changed.region_values) {
            Some(earlier) => earlier.given.regions.clone(),
            None => GivenRegions::new(self.problem, slab, &volumes, self.data)?.into(),
        };
        Ok(Geometry { slab: slab.clone(), volumes, regions })
    }

    /// In finite elements the value sides have nodes, and no ties.
    fn has_new_tie_values(&self) -> bool {
        self.changed.region_values || self.changed.side_values && self.problem.grid.is_centred()
    }

    /// An earlier shape has its pockets left out, and a new one still has them. Collective.
    fn shape(&self, geometry: &Geometry) -> Result<Shape> {
        let Self { problem, data, changed, .. } = *self;
        match self.earlier_unless(changed.alter_conduction()) {
            Some(earlier) if self.has_new_tie_values() => {
                earlier.shape.with_tie_values(problem, geometry, data)
            }
            Some(earlier) => Ok(earlier.shape.clone()),
            None => {
                let earlier = self.earlier.map(|earlier| &earlier.shape);
                Shape::new(problem, geometry, data, earlier, self.has_new_tie_values())
            }
        }
    }

    /// Collective.
    fn given_values(&self, geometry: &Geometry, shape: &Shape) -> Result<Arc<GivenValues>> {
        let Self { problem, data, changed, .. } = *self;
        let has_new_values = changed.side_values || changed.region_values;
        if let Some(earlier) = self.earlier_unless(has_new_values || changed.alter_conduction()) {
            return Ok(earlier.given.clone());
        }
        GivenValues::new(problem, &shape.with_pockets, data, &geometry.regions, &shape.edges).map(Arc::new)
    }

    /// Whether the sources and reactions on a slab with its mask are averaged over other materials than before.
    fn has_new_materials(&self, slab: &Slab) -> bool {
        self.changed.conductivity && follows_materials(slab)
    }

    /// One of the earlier reactions that has a slab's mask, unless what is wanted of it `has_changed`.
    fn earlier_reaction(&self, slab: &Slab, has_changed: bool) -> Option<&'s Reaction> {
        let Reactions { with_pockets, without_pockets } =
            &self.earlier_unless(has_changed || self.has_new_materials(slab))?.reactions;
        [with_pockets, without_pockets].into_iter().find(|reaction| reaction.slab().shares_mask_with(slab))
    }

    fn reaction(&self, slab: &Slab) -> Reaction {
        let Self { problem, data, changed, .. } = *self;
        self.earlier_reaction(slab, changed.reaction).cloned().unwrap_or_else(|| {
            let kept =
                self.earlier_reaction(slab, changed.capacity).and_then(|earlier| earlier.capacity.clone());
            let mut reaction = Reaction::new(problem, slab, data);
            reaction.capacity =
                kept.or_else(|| Some(Capacity::new(problem, problem.capacity()?, slab, data).into()));
            reaction
        })
    }

    /// Collective.
    fn without_pockets(&self, shape: Shape, given: &GivenValues, reaction: &Reaction) -> Result<Shape> {
        let find = |listed| Pockets::find(&shape.with_pockets, listed, given.anchors(listed), reaction);
        match shape.conductances_with_holes().and_then(find) {
            Some(pockets) => shape.leaving_out(
                pockets,
                (self.problem, self.data),
                self.earlier.map(|earlier| &earlier.slab),
            ),
            None => Ok(shape),
        }
    }

    /// Refuses a source that is not finite, has nowhere to enter, or lies in a pocket. Collective.
    fn load(
        &self,
        shape: &Shape,
        given: &GivenValues,
        reactions: &Reactions,
        (is_floating, conductors): (bool, Option<&Conductors>),
    ) -> Result<(Arc<NodalLoad>, Arc<Sources>)> {
        let Self { problem, data, changed, .. } = *self;
        let (slab, volumes) = (&shape.with_pockets, &*shape.edges.volumes);
        let uses_reaction = is_floating || shape.pockets.is_some();
        let has_changed = changed.source
            || changed.totals
            || changed.reaction && uses_reaction
            || self.has_new_materials(slab)
            || changed.conductivity && problem.has_jump();
        let has_same_domain = |earlier: &&Equation| {
            earlier.is_floating == is_floating
                && earlier.shape.with_pockets.shares_mask_with(slab)
                && earlier.slab.shares_mask_with(&shape.slab)
        };
        if let Some(earlier) = self.earlier_unless(has_changed).filter(has_same_domain) {
            return Ok((earlier.load.clone(), earlier.sources.clone()));
        }

        let rows = LoadRows::new(problem, slab, data);
        // The consistent scheme's formulas hold a field of their own.
        let is_formulas_alone = !uses_reaction
            && problem.regions.is_empty()
            && problem.injected().is_none()
            && !problem.has_jump()
            && problem.scheme != Scheme::Consistent;
        if is_formulas_alone && rows.are_surely_finite() {
            return Ok((NodalLoad::deferred(slab, rows).into(), Arc::default()));
        }
        let mut load = rows.into_field(slab)?;
        if let Some(injection) = injection(problem, &shape.edges, data)? {
            load.change(|place, own| own + injection[place]);
        }
        if let Some(of_jumps) = seam::load_of_jumps(problem, &shape.edges)? {
            load.change(|place, own| own + of_jumps[place]);
        }
        let mesh = shape.edges.conductances().map(|conductances| &*conductances.mesh);
        let ground = Ground { problem, slab, volumes, data, given, mesh };
        let mut sources = Sources::new(ground, &mut load)?;
        if let Some(pockets) = &shape.pockets {
            let reaction = reactions.with_pockets.with_face_sources(&sources.on_faces);
            let mut net = (!reaction.is_absent()).then(|| load.duplicate());
            net.iter_mut().for_each(|net| reaction.subtract_from(net));
            pockets.refuse_sources(slab, volumes, net.as_ref().unwrap_or(&load))?;
            shape.slab.fill_holes(&mut load, 0.0);
            sources.find_stranded(Ground { slab: &shape.slab, mesh: None, ..ground })?;
        }
        if is_floating {
            reactions.without_pockets.with_face_sources(&sources.on_faces).subtract_from(&mut load);
            let supplied =
                conductors.map_or(0.0, |own| own.total() + own.intakes(&sources).iter().sum::<f64>());
            vector::remove_total(&shape.slab, &mut load, supplied);
        }
        Ok((NodalLoad::stored(slab, load).into(), sources.into()))
    }

    /// Collective.
    fn closed_parts(
        &self,
        shape: &Shape,
        given: &GivenValues,
        reaction: &Reaction,
    ) -> Option<Arc<ClosedParts>> {
        let conductances = shape
            .conductances_with_holes()
            .filter(|_| !reaction.is_linear() && reaction.capacity.is_none())?;
        match self.earlier_unless(self.changed.alter_conduction()).filter(|it| !it.reaction.is_linear()) {
            Some(earlier) => earlier.closed_parts.clone(),
            None => ClosedParts::new(&shape.slab, conductances, given.anchors(conductances)).map(Arc::new),
        }
    }

    fn limits(&self, shape: &Shape, given: &GivenValues, reaction: &Reaction) -> Option<[f64; 2]> {
        let range = given
            .range
            .filter(|_| shape.law.is_some() && reaction.is_absent() && self.problem.drift.is_none())?;
        let is_alike =
            |earlier: &&Equation| earlier.reaction.is_absent() && earlier.given.range == given.range;
        if let Some(earlier) = self.earlier_unless(self.changed.conductivity).filter(is_alike) {
            return earlier.limits;
        }
        let laws: Vec<_> = self.problem.conductivity.iter().map(|keyed| &keyed.formula).collect();
        let limits = saturation::limits(&laws, &domain(&shape.slab.grid, None, ranges(self.data)), range);
        limits.iter().any(|limit| limit.is_finite()).then_some(limits)
    }
}
