//! The domain that is left once holes and regions of given value are taken out, and the edges within it.

use std::sync::Arc;

use super::conduction::{self, Assembler, Conductances, CutEdges, Edges, Law, Material, Owner, Survey};
use super::drift::Flows;
use super::patch::Patch;
use super::pockets::Pockets;
use super::regions::{Bridges, CutCells, GivenRegions, Marks};
use super::volumes::Volumes;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Cover, Field, Location, Role, Row, Slab};
use crate::model::{HeldAt, Problem};
use crate::threads;

/// What no conductivity changes.
pub struct Geometry {
    /// Without a mask.
    pub slab: Slab,
    pub volumes: Arc<Volumes>,
    pub regions: Arc<GivenRegions>,
}

/// A conductivity on a geometry. Clones share all their arrays.
#[derive(Clone)]
pub struct Shape {
    /// With the mask of the holes and the regions of given value.
    pub with_pockets: Slab,
    /// With the pockets left out too, after [`Self::leaving_out`].
    pub slab: Slab,
    pub pockets: Option<Arc<Pockets>>,
    /// Where a depends on u, these are for an a of 1.
    pub edges: Arc<Edges>,
    /// `None` if the edges are a stencil.
    pub assembler: Option<Assembler>,
    pub law: Option<Arc<Law>>,
    pub bridges: Arc<Bridges>,
    /// As [`Survey::has_leaky_corners`].
    pub has_leaky_corners: bool,
}

/// Whether a wall reaches the volume of any node of a cell, so that the cell's centre need not lie in the domain.
fn touches_wall(slab: &Slab, cells: Row, column: usize) -> bool {
    let Some((coverage, _)) = slab.walls() else { return false };
    Marks::corners(slab, cells, column).into_iter().any(|place| coverage[place] < 1.0)
}

/// Collective.
fn cover(slab: &Slab, volumes: &Volumes, survey: &Survey, marks: Option<&Marks>) -> Cover {
    let mut cells = Field::from_places(slab, |place| survey.conducts(place).into());
    // The inside of a region of given value is no hole, whatever a is there.
    if marks.is_some() && !slab.grid.is_centred() || slab.walls().is_some() {
        slab.rows(Location::Cells).write(cells.window(), |row, cells| {
            for column in 0..slab.grid.axes[0].cells {
                let is_inside = || {
                    marks.is_some_and(|marks| !slab.grid.is_centred() && marks.surround(slab, row, column))
                };
                let is_at_wall = || slab.is_cut(row.start + column) || touches_wall(slab, row, column);
                if cells[row.start + column] == 0.0 && (is_inside() || slab.walls().is_some() && is_at_wall())
                {
                    cells[row.start + column] = 1.0;
                }
            }
        });
        cells.exchange_halos(slab);
    }
    let mut nodes = if slab.grid.is_centred() { cells.duplicate() } else { volumes.spread(&cells) };
    if let Some((coverage, open_cells)) = slab.walls() {
        nodes.change(|place, own| if own > 1.0 - 1e-12 { coverage[place] } else { own * coverage[place] });
        cells.change(|place, own| own * f64::from(open_cells[place]));
    }
    if let Some(cuts) = &slab.cuts {
        threads::scatter(&cuts.nodes, nodes.window(), |node| (node.place, node.coverage));
        nodes.exchange_halos(slab);
    }
    Cover {
        nodes: threads::collect(nodes.len(), |place| nodes[place]),
        cells: threads::collect(cells.len(), |place| cells[place] > 0.0),
    }
}

/// Collective.
fn masked(slab: &Slab, volumes: &Volumes, survey: &Survey, marks: Option<&Marks>) -> Slab {
    let has_cover = survey.conductivity.vanishes && !slab.grid.is_centred() || slab.walls().is_some();
    let cover = has_cover.then(|| cover(slab, volumes, survey, marks).into());
    let conducts = |place: usize| match (&cover, slab.cuts.as_ref().and_then(|cuts| cuts.node(place))) {
        (Some::<Arc<Cover>>(cover), _) => cover.nodes[place] > 0.0,
        (None, Some(node)) => node.coverage > 0.0,
        // The survey knows cells, and the last nodes of an axis have none.
        (None, None) => !survey.conductivity.vanishes || survey.conducts(place),
    };
    let role_at = |place: usize| match marks.and_then(|marks| marks.owner(place)) {
        Some(_) => Role::Given,
        None if conducts(place) => Role::Ordinary,
        None => Role::Hole,
    };
    slab.masked(role_at, cover.clone())
}

/// Refuses a region that is held at the centres of cells of which none conducts. Collective.
fn refuse_insulated_cells(problem: &Problem, slab: &Slab, conductances: &Conductances) -> Result<()> {
    // By region: 1 if it has ties, and 2 if one of them conducts.
    let mut reach = vec![0f64; problem.regions.len()];
    for (tie, &conductance) in conductances.mesh.ties.iter().zip(&conductances.ties) {
        if let Owner::Region(index) = tie.owner {
            reach[index] = reach[index].max(1.0 + f64::from(conductance > 0.0));
        }
    }
    let mut held = problem.regions.iter().zip(reach).filter(|(region, _)| region.held_at == HeldAt::Centres);
    held.find(|(_, reach)| slab.world.max(*reach) == 1.0).map_or(Ok(()), |(region, _)| {
        Err(Error::bad_input(format!(
            "regions.{} is held at the centres of its cells, but equation.conductivity is 0 in them or all round them, so nothing can \
             flow: give them a conductivity, or remove `held_at`",
            region.name
        )))
    })
}

/// The survey sees only the cells' centres, and so misses a thin layer. Collective.
fn refuse_undefined_in_cuts(problem: &Problem, slab: &Slab, conductances: &Conductances) -> Result<()> {
    let Some(cuts) =
        slab.cuts.as_ref().filter(|cuts| cuts.strips.is_some() && !problem.conductivity_uses_u())
    else {
        return Ok(());
    };
    let is_undefined = |place: &usize| {
        let ((row, column), mut diagonal) = (slab.node_at(*place), [0.0]);
        conductances.diagonal(false, row, column..column + 1, &mut diagonal);
        !diagonal[0].is_finite()
    };
    slab.world.agree(cuts.nodes.iter().map(|node| node.place).find(is_undefined).map_or(Ok(()), |place| {
        Err(Error::bad_input(format!(
            "{} is negative or not finite near {}: it must be above zero in the domain; change it, or bound it with max(..., 0)",
            problem.conductivity[0].key,
            Patch::describe_node(slab, place)
        )))
    }))
}

/// With the ties to the sides and to the regions. Collective.
fn assembler(
    problem: &Problem,
    (slab, volumes): (&Slab, &Arc<Volumes>),
    marks: Option<&Marks>,
    data: &[DataField],
) -> Result<Assembler> {
    let mut ties = conduction::to_sides(problem, slab, data)?;
    ties.extend(marks.iter().flat_map(|marks| marks.ties(problem, slab, data)));
    Ok(Assembler::new(slab, volumes, ties))
}

/// Collective.
fn flows(
    problem: &Problem,
    (slab, assembler): (&Slab, &Assembler),
    data: &[DataField],
) -> Result<Option<Arc<Flows>>> {
    problem
        .drift
        .as_ref()
        .map(|drift| Flows::new(problem, drift, (slab, &assembler.mesh), data).map(Arc::new))
        .transpose()
}

impl Shape {
    /// With its pockets. If an `earlier` shape on these outlines has the same holes, it shares that one's mask, and its
    /// mesh too unless it `has_new_tie_values`. Collective.
    pub fn new(
        problem: &Problem,
        Geometry { slab, volumes, regions }: &Geometry,
        data: &[DataField],
        earlier: Option<&Self>,
        has_new_tie_values: bool,
    ) -> Result<Self> {
        let marks = regions.marks(slab);
        let is_unused = |row: Row, column| {
            let is_hollow = |region: usize| problem.regions[region].held_at == HeldAt::Outline;
            marks.as_ref().is_some_and(|marks| {
                marks.surround(slab, row, column) && marks.owner(row.start + column).is_some_and(is_hollow)
            }) || touches_wall(slab, row, column)
        };
        let cut =
            marks.as_ref().map_or_else(CutCells::default, |marks| CutCells::new(problem, marks, slab, data));
        let mut survey = Survey::new(problem, slab, (data, &cut), is_unused)?;
        // A floating region may take the place of a side's value, on which the bounds of a conductivity without holes rest.
        let floats_on_side =
            problem.regions.iter().any(|region| region.floating_total().and(region.side()).is_some());
        survey.conductivity.vanishes |= slab.walls().is_some() || floats_on_side;
        let bridges = Arc::new(Bridges::new(problem, (slab, data), marks.as_ref()));
        let (vanishes, has_leaky_corners) =
            (survey.conductivity.vanishes, survey.has_leaky_corners(problem, slab, data));
        let with_edges = |slab: &Slab, edges: Edges| Self {
            with_pockets: slab.clone(),
            slab: slab.clone(),
            pockets: None,
            edges: edges.into(),
            assembler: None,
            law: None,
            bridges: bridges.clone(),
            has_leaky_corners,
        };
        if problem.has_stencil() && slab.grid.is_uniform() && !vanishes {
            return Ok(with_edges(slab, Edges::with_stencil(slab, volumes, problem.scheme, survey)));
        }
        let slab = match earlier {
            Some(earlier) if !vanishes && !earlier.edges.conductivity.vanishes => {
                earlier.with_pockets.clone()
            }
            _ if !vanishes && marks.is_none() => slab.clone(),
            _ => masked(slab, volumes, &survey, marks.as_ref()).or_equal(earlier.map(|it| &it.with_pockets)),
        };
        let has_same_ties =
            |earlier: &&Self| !has_new_tie_values && earlier.with_pockets.shares_mask_with(&slab);
        let assembler = match earlier.filter(has_same_ties).and_then(|earlier| earlier.assembler.as_ref()) {
            Some(assembler) => assembler.on(&slab),
            None => assembler(problem, (&slab, volumes), marks.as_ref(), data)?,
        };
        drop(marks);
        let flows = flows(problem, (&slab, &assembler), data)?;
        let cut_edges = CutEdges::new(problem, (&slab, &assembler.mesh), data).map(Arc::new);
        let assembler = assembler.with_flows(flows).with_cut_edges(cut_edges);
        let (conductances, conductivity) = assembler.assemble(Material::Sampled(&survey));
        refuse_insulated_cells(problem, &slab, &conductances)?;
        refuse_undefined_in_cuts(problem, &slab, &conductances)?;
        Ok(Self {
            assembler: Some(assembler),
            law: problem.conductivity_uses_u().then(|| Law::new(problem, &slab, data, &cut).into()),
            ..with_edges(&slab, Edges::listed(&slab, conductances, conductivity))
        })
    }

    /// With the same conductances, whose ties lead to the values of `problem`. It must have ties. Collective.
    pub fn with_tie_values(
        &self,
        problem: &Problem,
        geometry: &Geometry,
        data: &[DataField],
    ) -> Result<Self> {
        let marks = geometry.regions.marks(&geometry.slab);
        let assembler = assembler(problem, (&self.with_pockets, &geometry.volumes), marks.as_ref(), data)?;
        let edges = self.edges.on_mesh(&assembler.mesh).into();
        let flows = self.assembler.as_ref().and_then(Assembler::flows);
        let assembler = assembler
            .on(&self.slab)
            .with_flows(flows)
            .with_cut_edges(self.assembler.as_ref().and_then(Assembler::cut_edges));
        let bridges = Bridges::new(problem, (&geometry.slab, data), marks.as_ref()).into();
        Ok(Self { edges, assembler: Some(assembler), bridges, ..self.clone() })
    }

    /// `None` unless the conductivity vanishes somewhere, and so may close parts off.
    pub fn conductances_with_holes(&self) -> Option<&Conductances> {
        self.edges.conductances().filter(|_| self.edges.conductivity.vanishes)
    }

    /// Makes holes of the pockets of a new shape. It shares the mask of an `earlier` slab if that is equal. Collective.
    pub fn leaving_out(
        self,
        pockets: Pockets,
        (problem, data): (&Problem, &[DataField]),
        earlier: Option<&Slab>,
    ) -> Result<Self> {
        let slab = pockets.left_out_of(&self.with_pockets).or_equal(earlier);
        let assembler = self.assembler.expect("holes have listed edges").on(&slab);
        let cut_edges = CutEdges::new(problem, (&slab, &assembler.mesh), data).map(Arc::new);
        let assembler = assembler.with_cut_edges(cut_edges);
        let flows = flows(problem, (&slab, &assembler), data)?;
        let edges = Arc::into_inner(self.edges)
            .expect("a new shape shares no edges")
            .cut_holes(&slab, flows.as_ref());
        Ok(Self {
            slab,
            edges: edges.into(),
            assembler: Some(assembler.with_flows(flows)),
            pockets: Some(pockets.into()),
            ..self
        })
    }
}
