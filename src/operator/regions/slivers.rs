//! The sources in the parts of nodes' volumes that lie on the other side of an outline. The scheme gives each to its node, and a
//! region's inflow must give it to the side that it is on.

use super::crossing::has_outline;
use super::footprint::{at_pieces, holds_at};
use super::{Ledger, Region};
use crate::grid::cuts::Piece;
use crate::grid::data::DataField;
use crate::grid::{Role, Slab};
use crate::model::{Effect, Problem};
use crate::operator::cut::{self, Frame};
use crate::operator::given::GivenValues;
use crate::parallel::ExactSum;

type Setting<'s> = (&'s Problem, &'s Slab, &'s [DataField]);

/// The share of the node at a place, from `shares` in the order of their places.
fn share_at(shares: &[(usize, f64)], place: usize) -> f64 {
    shares.binary_search_by_key(&place, |(place, _)| *place).map_or(0.0, |index| shares[index].1)
}

/// The integral of f - r over each of some pieces, at the `u` of its node's place. It is 0 where that is not finite.
fn net_sources((problem, slab, data): Setting, pieces: &[Piece], u: impl Fn(usize) -> f64) -> Vec<f64> {
    let values = at_pieces(&(&problem.source.formula - &problem.reaction.formula), (slab, data), pieces, u);
    values
        .into_iter()
        .zip(pieces)
        .map(|(value, piece)| if value.is_finite() { value * piece.size } else { 0.0 })
        .collect()
}

/// By the region's index: the source that unknowns have from within it, less what its nodes have from outside. Collective.
fn astray(
    setting @ (problem, slab, _): Setting,
    given: &GivenValues,
    all: &[Piece],
    u: impl Fn(usize) -> f64,
) -> Vec<f64> {
    let astray = |piece: &Piece| {
        let size = piece.size * slab.coverage(piece.place);
        match (slab.role(piece.place), piece.label) {
            // The scheme takes the formulas of such a node at the node.
            (Role::Ordinary, Some(_)) => {
                Some(Piece { size, point: Frame::new(slab, piece.place).node(), ..*piece })
            }
            (Role::Given, None) => Some(Piece { size: -size, label: given.region_of(piece.place), ..*piece }),
            _ => None,
        }
    };
    let pieces = Vec::from_iter(all.iter().filter_map(astray));
    let mut sums = Vec::from_iter(problem.regions.iter().map(|_| ExactSum::default()));
    for (piece, source) in pieces.iter().zip(net_sources(setting, &pieces, u)) {
        piece.label.into_iter().for_each(|index| sums[index].add(source));
    }
    slab.world.sum_all(sums)
}

/// By the region's index: what the ties of a floating one lack of its total. It is known beforehand only if f - r is free of u, and no
/// capacity takes it up. Collective.
pub fn beside_conductors(setting @ (problem, slab, data): Setting, given: &GivenValues) -> Vec<f64> {
    let floats = |region: &Region| region.floating_total().is_some() && has_outline(region, slab, data);
    let net = &problem.source.formula - &problem.reaction.formula;
    if net.uses_u() || net.as_constant() == Some(0.0) || problem.transient.is_some() {
        return vec![0.0; problem.regions.len()];
    }
    let sums = astray(setting, given, &cut::pieces_at(problem, slab, data, floats), |_| 0.0);
    problem.regions.iter().zip(sums).map(|(region, sum)| if floats(region) { sum } else { 0.0 }).collect()
}

impl Ledger<'_> {
    fn net_sources(&self, pieces: &[Piece]) -> Vec<f64> {
        net_sources((self.problem, &self.equation.slab, self.data), pieces, |place| self.u[place])
    }

    fn has_net_source(&self) -> bool {
        (&self.problem.source.formula - &self.problem.reaction.formula).as_constant() != Some(0.0)
    }

    fn is_electrode(&self, region: &Region) -> bool {
        matches!(region.effect, Effect::Value(_)) && has_outline(region, &self.equation.slab, self.data)
    }

    /// The pieces of the volumes that the outlines of electrodes cut. `None`, on every rank, without an electrode or a net source.
    fn pieces_at_electrodes(&self) -> Option<&[Piece]> {
        (self.has_net_source() && self.problem.regions.iter().any(|region| self.is_electrode(region)))
            .then_some(())?;
        let find = || {
            cut::pieces_at(self.problem, &self.equation.slab, self.data, |region| self.is_electrode(region))
        };
        Some(self.equation.given.regions.pieces.get_or_init(find))
    }

    /// What the outflows of a measured region's `shares` of the nodes and of the ties lack of its own, where electrodes cut those nodes.
    /// Collective.
    pub(super) fn astray_at_electrodes(&self, region: &Region, shares: &[(usize, f64)]) -> f64 {
        let Some(all) = self.pieces_at_electrodes() else { return 0.0 };
        let (slab, mut sum) = (&self.equation.slab, ExactSum::default());
        let is_near = self.surroundings(region);
        let all = &Vec::from_iter(all.iter().copied().filter(|piece| is_near(piece.place)));
        let at_node = |piece: &Piece| match slab.role(piece.place) {
            Role::Ordinary => Piece { point: Frame::new(slab, piece.place).node(), ..*piece },
            _ => *piece,
        };
        let moved = Vec::from_iter(all.iter().map(at_node));
        let pieces = Vec::from_iter(
            all.iter().zip(holds_at(region, (slab, self.data), all)).zip(self.net_sources(&moved)),
        );
        for own in pieces.chunk_by(|a, b| a.0.0.place == b.0.0.place) {
            let (place, within) = (own[0].0.0.place, || {
                own.iter().map(|(piece, _)| piece).filter(|(piece, _)| piece.label.is_some())
            });
            let size = |holds_only: bool| {
                within().filter(|(_, holds)| *holds || !holds_only).map(|(piece, _)| piece.size).sum::<f64>()
            };
            // The source beyond a given node's outline flows through that outline, and an unknown's has been counted by its share.
            let (is_given, counted) = match slab.role(place) {
                Role::Given => (true, size(true) / size(false)),
                _ => (false, share_at(shares, place)),
            };
            for &((_, holds), source) in own
                .iter()
                .filter(|((piece, _), _)| counted.is_finite() && !(is_given && piece.label.is_some()))
            {
                sum.add((f64::from(holds) - counted) * source * slab.coverage(place));
            }
        }
        slab.world.sum(sum)
    }

    /// By the region's index: what the ties of an electrode with an outline lack of its inflow. Collective.
    pub(super) fn beside_electrodes(&self) -> Vec<f64> {
        let (slab, regions) = (&self.equation.slab, &self.problem.regions);
        let floating = self.equation.conductors.as_ref().map(|conductors| &conductors.astray[..]);
        let of_floating = (0..regions.len()).map(|index| floating.map_or(0.0, |astray| astray[index]));
        let Some(pieces) = self.pieces_at_electrodes() else { return of_floating.collect() };
        let sums =
            astray((self.problem, slab, self.data), &self.equation.given, pieces, |place| self.u[place]);
        let of_region = |((region, own), floating)| if self.is_electrode(region) { own } else { floating };
        regions.iter().zip(sums).zip(of_floating).map(of_region).collect()
    }

    /// What the outflows of a measured region's `shares` of the nodes lack of its own, where materials cut those nodes. Collective.
    pub(super) fn beside_materials(&self, region: &Region, shares: &[(usize, f64)]) -> f64 {
        let slab = &self.equation.slab;
        let Some(cuts) = slab.cuts.as_ref().filter(|_| slab.has_materials() && self.has_net_source()) else {
            return 0.0;
        };

        let (own, loaded, counts) = (&cuts.pieces, cuts.loaded_pieces(None), |piece: &Piece| {
            f64::from(slab.role(piece.place) == Role::Ordinary)
        });
        let inside = own
            .iter()
            .zip(holds_at(region, (slab, self.data), own))
            .map(|(piece, holds)| counts(piece) * f64::from(holds));
        let counted = loaded
            .iter()
            .zip(self.net_sources(loaded))
            .map(|(piece, source)| -counts(piece) * share_at(shares, piece.place) * source);
        slab.world.sum(
            inside
                .zip(self.net_sources(own))
                .map(|(weight, source)| weight * source)
                .chain(counted)
                .collect(),
        )
    }
}
