//! The domain that is left once holes and regions of given value are taken out, and the edges within it.

use std::sync::Arc;

use super::conduction::{self, Assembler, Conductances, Edges, Law, Material, Owner, Survey};
use super::given::GivenValues;
use super::regions::{CutCells, Marks};
use super::volumes::Volumes;
use crate::error::{Error, Result};
use crate::grid::data::DataField;
use crate::grid::{Cover, Field, Location, Role, Row, Slab};
use crate::model::{HeldAt, Problem};

/// Before any pocket is left out.
pub struct Shape {
    /// With its mask.
    pub slab: Slab,
    pub given: GivenValues,
    pub conduction: Conduction,
    /// As [`Survey::has_leaky_corners`].
    pub has_leaky_corners: bool,
}

pub enum Conduction {
    Stencil(Box<Edges>),
    Listed(Box<Listed>),
}

pub struct Listed {
    pub assembler: Assembler,
    /// Where a depends on u, these are for an a of 1.
    pub conductances: Conductances,
    pub conductivity: conduction::Conductivity,
    pub law: Option<Law>,
}

/// Collective.
fn masked(slab: &Slab, volumes: &Volumes, survey: &Survey, marks: Option<&Marks>) -> Slab {
    let cover = (survey.conductivity.vanishes && !slab.grid.is_centred()).then(|| {
        let mut cells = Field::zeros(slab);
        cells.iter_mut().enumerate().for_each(|(place, cell)| *cell = survey.conducts(place).into());
        // The inside of a region of given value is no hole, whatever a is there.
        if let Some(marks) = marks {
            for row in slab.rows(Location::Cells) {
                let is_inside = |&column: &usize| marks.surround(slab, row, column);
                (0..slab.grid.axes[0].cells)
                    .filter(is_inside)
                    .for_each(|column| cells[row.start + column] = 1.0);
            }
            cells.exchange_halos(slab);
        }
        Arc::new(Cover {
            nodes: volumes.spread(&cells).to_vec(),
            cells: cells.iter().map(|&cell| cell > 0.0).collect(),
        })
    });
    let conducts = |place: usize| match &cover {
        Some(cover) => cover.nodes[place] > 0.0,
        // The survey knows cells, and the last nodes of an axis have none.
        None => !survey.conductivity.vanishes || survey.conducts(place),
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
    for (tie, &conductance) in conductances.lattice.ties.iter().zip(&conductances.ties) {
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

impl Shape {
    /// Collective.
    pub fn new(problem: &Problem, slab: &Slab, volumes: &Arc<Volumes>, data: &[DataField]) -> Result<Self> {
        let marks = Marks::new(problem, slab, volumes, data)?;
        let is_unused = |row: Row, column| {
            let is_hollow = |region: usize| problem.regions[region].held_at == HeldAt::Outline;
            marks.as_ref().is_some_and(|marks| {
                marks.surround(slab, row, column) && marks.owner(row.start + column).is_some_and(is_hollow)
            })
        };
        let cut =
            marks.as_ref().map_or_else(CutCells::default, |marks| CutCells::new(problem, marks, slab, data));
        let survey = Survey::new(problem, slab, (data, &cut), is_unused)?;
        let (vanishes, has_leaky_corners) =
            (survey.conductivity.vanishes, survey.has_leaky_corners(problem, slab, data));
        if problem.has_stencil() && !vanishes {
            let given = GivenValues::new(problem, slab, data, Default::default(), [].into_iter())?;
            let conduction =
                Conduction::Stencil(Edges::with_stencil(slab, volumes, problem.scheme, survey).into());
            return Ok(Self { slab: slab.clone(), given, conduction, has_leaky_corners });
        }
        let slab = if vanishes || marks.is_some() {
            masked(slab, volumes, &survey, marks.as_ref())
        } else {
            slab.clone()
        };
        let mut ties = conduction::to_sides(problem, &slab, data)?;
        ties.extend(marks.iter().flat_map(|marks| marks.ties(problem, &slab, data)));
        let in_regions = marks.map(|marks| marks.into_given(&slab)).unwrap_or_default();
        let assembler = Assembler::new(&slab, volumes, ties);
        let (conductances, conductivity) = assembler.assemble(Material::Sampled(&survey));
        refuse_insulated_cells(problem, &slab, &conductances)?;
        let given = GivenValues::new(problem, &slab, data, in_regions, conductances.conducting_ties())?;
        let law = problem.conductivity_uses_u().then(|| Law::new(problem, &slab, data, &cut));
        Ok(Self {
            slab,
            given,
            conduction: Conduction::Listed(Listed { assembler, conductances, conductivity, law }.into()),
            has_leaky_corners,
        })
    }
}
