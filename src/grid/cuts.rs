//! The nodes whose volumes the outline of a wall or a material cuts, and what is left of each. Sizes are in the user's units.

use std::ops::Range;

use super::{Side, Slab};

/// Near a periodic seam it lies beside its node, and so may be beyond the end of the axis.
pub type Point = [f64; 3];

/// The index of the wall or the material in which a point lies.
pub type Label = Option<usize>;

/// A part of a node's volume, or of its area on a side, that lies in the domain and in one material.
#[derive(Clone, Copy, Debug)]
pub struct Piece {
    pub place: usize,
    pub size: f64,
    pub point: Point,
    pub label: Label,
}

/// A part of the way from a node to its neighbour that lies in one material.
#[derive(Clone, Copy, Debug)]
pub struct Stretch {
    /// Distances from the node.
    pub ends: [f64; 2],
    /// Where its conductivity is taken.
    pub point: Point,
    pub label: Label,
    /// The area of the edge's face over the stretch's own, which differ along a radius.
    pub narrowing: f64,
    /// The resistance of a contact at its far end, for a unit area of the edge's face.
    pub contact: f64,
    /// At a typical u.
    pub conductivity: f64,
}

/// A line of stretches in series.
#[derive(Clone, Debug, Default)]
pub struct Line(pub Vec<Stretch>);

impl Line {
    pub fn length(&self) -> f64 {
        self.0.last().map_or(0.0, |last| last.ends[1])
    }

    /// Whether it passes from one material to another.
    pub fn crosses_outline(&self) -> bool {
        self.0.windows(2).any(|pair| pair[0].label != pair[1].label)
    }

    /// Between two distances from the node, for a unit area of the edge's face and at a typical u.
    pub fn resistance(&self, [from, to]: [f64; 2]) -> f64 {
        let of_stretch = |&Stretch { ends, narrowing, contact, conductivity, .. }: &Stretch| {
            let length = ends[1].min(to) - ends[0].max(from);
            let inside = if length > 0.0 { length * narrowing / conductivity } else { 0.0 };
            inside + if from <= ends[1] && ends[1] < to { contact } else { 0.0 }
        };
        self.0.iter().map(of_stretch).sum()
    }

    /// The distance at which the line best stands for a point beside it, which lies at this `distance` and has this `label`.
    pub fn locate(&self, distance: f64, label: Label) -> Option<f64> {
        let nearest = |Stretch { ends: [from, to], .. }: &Stretch| match (*from..*to).contains(&distance) {
            true => distance,
            false => distance.clamp(*from, *to) + 1e-3 * (from.midpoint(*to) - distance.clamp(*from, *to)),
        };
        let candidates = self.0.iter().filter(|stretch| stretch.label == label).map(nearest);
        candidates.min_by(|a, b| (a - distance).abs().total_cmp(&(b - distance).abs()))
    }
}

/// One of the parallel paths of a node's edge.
#[derive(Clone, Debug)]
pub struct Strip {
    pub place: usize,
    pub towards: Side,
    pub area: f64,
    pub line: Line,
}

/// A flat part of a wall that exchanges with one node.
#[derive(Clone, Copy, Debug)]
pub struct Facet {
    pub region: usize,
    pub place: usize,
    pub area: f64,
    /// Out of the domain.
    pub normal: Point,
    pub centroid: Point,
    /// The point of the wall that the node stands for.
    pub foot: Point,
    /// A point of the domain beside the wall, at which the conductivity is taken.
    pub inside: Point,
    /// The thickness of that conductivity that resists as the way from the node to the wall does.
    pub offset: f64,
    /// The resistance of a material's contact on the wall. The inflow takes u beyond it.
    pub contact: f64,
    /// How far the node lies beyond the wall. Such a node holds u on the wall, and has no offset.
    pub depth: f64,
}

#[derive(Clone, Debug)]
pub struct CutNode {
    pub place: usize,
    /// The share of its volume that lies in the domain and conducts, and by [`Side::index`] those of its faces that are open.
    pub coverage: f64,
    pub open: [f64; 6],
    /// It lies in a wall's region.
    pub is_beyond: bool,
    /// With materials: the lines from it to its neighbours, by [`Side::index`].
    pub lines: Vec<Line>,
}

impl CutNode {
    /// With materials: the stretch in which the node itself lies.
    pub fn material(&self) -> Option<&Stretch> {
        self.lines.iter().find_map(|line| line.0.first())
    }
}

/// This rank's. Lists are in the order of their places.
#[derive(Debug, Default)]
pub struct Cuts {
    pub nodes: Vec<CutNode>,
    pub pieces: Vec<Piece>,
    /// With materials: the pieces whose sources, reactions and capacities each node has.
    pub shared_pieces: Option<Vec<Piece>>,
    /// By [`Side::index`].
    pub on_sides: [Vec<Piece>; 6],
    /// `None` if the conductivity is the same everywhere, so that the open shares of the faces say all.
    pub strips: Option<Vec<Strip>>,
    /// Region by region.
    pub facets: Vec<Facet>,
    /// By place, with halos: whether it is among the nodes.
    pub is_cut: Vec<bool>,
    /// With walls, by place and with halos: each node's coverage, and whether any of each cell lies in the domain.
    pub walls: Option<(Vec<f64>, Vec<bool>)>,
    /// By the region's index, over all ranks.
    pub volumes: Vec<f64>,
    pub warnings: Vec<String>,
}

/// The indices of those of a list, in the order of their places, that lie in a `span` of a field.
pub fn within<T>(list: &[T], span: Range<usize>, place: impl Fn(&T) -> usize) -> Range<usize> {
    list.partition_point(|own| place(own) < span.start)..list.partition_point(|own| place(own) < span.end)
}

impl Cuts {
    pub fn nodes_in(&self, span: Range<usize>) -> &[CutNode] {
        &self.nodes[within(&self.nodes, span, |node| node.place)]
    }

    pub fn node(&self, place: usize) -> Option<&CutNode> {
        self.is_cut[place].then(|| self.nodes_in(place..place + 1).first()).flatten()
    }

    /// The pieces that make up the loads on a `side`, or without one in the volume.
    pub fn loaded_pieces(&self, side: Option<Side>) -> &[Piece] {
        side.map_or(self.shared_pieces.as_ref().unwrap_or(&self.pieces), |side| &self.on_sides[side.index()])
    }

    pub fn strips_of(&self, place: usize, towards: Side) -> impl Iterator<Item = &Strip> {
        let all = self.strips.as_deref().unwrap_or_default();
        all[within(all, place..place + 1, |strip| strip.place)]
            .iter()
            .filter(move |strip| strip.towards == towards)
    }

    /// The indices of a region's facets in a span of a field.
    pub fn facets_in(&self, region: usize, span: Range<usize>) -> Range<usize> {
        let first_at =
            |place| self.facets.partition_point(|facet| (facet.region, facet.place) < (region, place));
        first_at(span.start)..first_at(span.end)
    }
}

impl Slab {
    /// Those of [`Cuts::walls`].
    pub fn walls(&self) -> Option<&(Vec<f64>, Vec<bool>)> {
        self.cuts.as_ref()?.walls.as_ref()
    }

    pub fn is_cut(&self, place: usize) -> bool {
        self.cuts.as_ref().is_some_and(|cuts| cuts.is_cut[place])
    }

    /// The share of a node's face on a side that lies in the domain.
    pub fn open_share(&self, side: Side, place: usize) -> f64 {
        let node = self.cuts.as_ref().and_then(|cuts| cuts.node(place));
        node.map_or_else(|| self.coverage(place), |node| node.open[side.index()])
    }

    /// Whether a material moves loads between nodes, so that even a constant's means differ from node to node.
    pub fn has_materials(&self) -> bool {
        self.cuts.as_ref().is_some_and(|cuts| cuts.shared_pieces.is_some())
    }
}
