//! When formulas of t switch or peak. Interval arithmetic finds that however short a pulse is.
//!
//! A formula that also uses the position is watched in each of its zones, and at three points of the domain's diagonal.

use super::graph::{Graph, Id, Node};
use super::interval::enclose_with_histories;
use super::operation::{Binary, Unary};
use super::singularity::{kink, landmarks};
use super::watch::{MOST_ZONES, Place};
use super::{Domain, Formula, History, Interval, Variable};

/// After so many intervals a search trusts the values at their ends, since bounds that never tighten would keep it going.
const MOST_INTERVALS: usize = 2000;
/// Where in a step its stages see the formulas, as shares of it.
const SAMPLES: [f64; 4] = [0.0, 0.332, 0.62, 1.0];
/// A peak is hidden from a step if the cubic through those samples misses it by this share of their spread.
const HIDDEN: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EventKind {
    /// A smooth pulse or wave is at its height, or on its flank.
    Peak,
    Kink,
    Jump,
}

#[derive(Clone, Copy, Debug)]
pub struct Event {
    pub kind: EventKind,
    /// The last time before it and the first after, which differ by rounding.
    pub between: [f64; 2],
}

/// What changes its value at an event.
#[derive(Clone, Copy, PartialEq)]
enum Mark {
    Node(Id, EventKind),
    /// The piece of the history with this index in which a node's value lies.
    Piece(Id, usize),
}

/// The parts of some formulas that depend on t alone.
pub struct Events {
    nodes: Vec<Node>,
    /// The parts that the formulas have themselves, and that are no marks.
    parts: Vec<Id>,
    marks: Vec<Mark>,
}

/// The parts of a `graph` from the node `first` on that depend on t alone, and their marks.
fn marks_from(graph: &mut Graph, first: Id) -> (Vec<Id>, Vec<Mark>) {
    let is_of_time = |&id: &Id| graph.dependence(id).includes(Variable::T) && !graph.uses_u(id);
    let (parts, mut marks) = (Vec::from_iter((first..graph.nodes().len()).filter(is_of_time)), Vec::new());
    for &id in &parts {
        match graph.node(id) {
            Node::Unary(Unary::History(index), time) => marks.push(Mark::Piece(time, index.into())),
            Node::Unary(Unary::Sign | Unary::Floor, _)
            | Node::Binary(Binary::Less | Binary::LessEqual, ..) => {
                marks.push(Mark::Node(id, EventKind::Jump))
            }
            _ => marks.extend(kink(graph, id).map(|step| Mark::Node(step, EventKind::Kink))),
        }
        marks.extend(landmarks(graph, id).into_iter().map(|step| Mark::Node(step, EventKind::Peak)));
    }
    (parts, marks)
}

/// A place in each zone in which a `formula` has events of its own; `None` if those are too many.
fn zones(formula: &Formula, candidates: impl Iterator<Item = Place>) -> Option<Vec<Place>> {
    let mut graph = Graph::default();
    let has_new_marks = |place: &Place| {
        let known = graph.nodes().len();
        place.import(formula, &mut graph);
        !marks_from(&mut graph, known).1.is_empty()
    };
    let places = Vec::from_iter(candidates.filter(has_new_marks).take(MOST_ZONES + 1));
    (places.len() <= MOST_ZONES).then_some(places)
}

impl Events {
    /// Whether the fields alone give a `formula` events at more times than are watched.
    pub fn are_too_many(formula: &Formula, domain: &Domain, levels: &[Vec<f64>]) -> bool {
        let coordinates = domain.coordinates.map(|range| Interval::point(range.low.midpoint(range.high)));
        let at_one_place = Domain { coordinates, fields: domain.fields.clone() };
        !formula.fields().is_empty() && zones(formula, Place::spread(&at_one_place, levels)).is_none()
    }

    /// `levels` has the values of each field that takes only a few.
    pub fn new<'f>(
        formulas: impl Iterator<Item = &'f Formula>,
        domain: &Domain,
        levels: &[Vec<f64>],
    ) -> Self {
        let mut graph = Graph::default();
        for formula in formulas.filter(|formula| formula.uses_time()) {
            let mut places = Vec::from([0.0, 0.5, 1.0].map(|share| Place::on_diagonal(domain, share)));
            if formula.uses_position() || !formula.fields().is_empty() {
                places.extend(zones(formula, Place::spread(domain, levels)).into_iter().flatten());
            }
            places.iter().for_each(|place| place.import(formula, &mut graph));
        }
        let (parts, marks) = marks_from(&mut graph, 0);
        Self { nodes: graph.nodes().to_vec(), parts, marks }
    }

    fn bounds(&self, times: [f64; 2], histories: &[History]) -> Vec<Interval> {
        let leaf = |node| match node {
            Node::Variable(Variable::T) => Interval::new(times[0], times[1]),
            _ => Interval::ANY,
        };
        enclose_with_histories(&self.nodes, leaf, |index, times| histories[index].bounds(times))
    }

    /// The strongest kind of event that may lie between two `times`; or if `at_ends`, that their values show.
    fn strongest(&self, times: [f64; 2], at_ends: bool, histories: &[History]) -> Option<EventKind> {
        let first = self.bounds(if at_ends { [times[0]; 2] } else { times }, histories);
        let last = at_ends.then(|| self.bounds([times[1]; 2], histories));
        let ends = |id: Id| {
            last.as_ref().map_or([first[id].low, first[id].high], |last| [first[id].low, last[id].low])
        };
        let kind = |mark: &Mark| match *mark {
            Mark::Node(id, kind) => (ends(id)[0] != ends(id)[1]).then_some(kind),
            Mark::Piece(id, index) => {
                let pieces = ends(id).map(|time| histories[index].piece(time));
                let jumps = histories[index].jumps_between(pieces);
                (pieces[0] != pieces[1]).then_some(if jumps { EventKind::Jump } else { EventKind::Kink })
            }
        };
        self.marks.iter().filter_map(kind).max()
    }

    /// The first event between two `times`. It is placed to the last bit, but no closer than `resolution`.
    pub fn first(&self, times: [f64; 2], resolution: f64, histories: &[History]) -> Option<Event> {
        let mut pending = Vec::from_iter((!self.marks.is_empty() && times[0] < times[1]).then_some(times));
        for count in 0.. {
            let between @ [low, high] = pending.pop()?;
            let middle = low.midpoint(high);
            let is_shortest = high - low <= resolution || middle <= low || middle >= high;
            match self.strongest(between, is_shortest || count > MOST_INTERVALS, histories) {
                Some(kind) if is_shortest => return Some(Event { kind, between }),
                Some(_) => pending.extend([[middle, high], [low, middle]]),
                None => {}
            }
        }
        None
    }

    /// For each history that is used: no later time of its own than this is looked at between two `times`.
    pub fn furthest(&self, times: [f64; 2], histories: &[History]) -> Vec<Option<f64>> {
        let bounds = self.bounds(times, histories);
        let of_history = |own: usize| {
            let time = |mark: &Mark| {
                if let Mark::Piece(id, index) = *mark {
                    (index == own).then_some(bounds[id].high)
                } else {
                    None
                }
            };
            self.marks.iter().filter_map(time).reduce(f64::max)
        };
        (0..histories.len()).map(of_history).collect()
    }

    /// Whether a step between two `times` would miss what the formulas do at a `peak` within it.
    pub fn hides(&self, [start, end]: [f64; 2], peak: f64, histories: &[History]) -> bool {
        let share = (peak - start) / (end - start);
        let weights = SAMPLES.map(|own| {
            SAMPLES
                .iter()
                .filter(|&&other| other != own)
                .map(|other| (share - other) / (own - other))
                .product::<f64>()
        });
        let samples = SAMPLES.map(|share| self.bounds([start + share * (end - start); 2], histories));
        let at_peak = self.bounds([peak; 2], histories);
        self.parts.iter().any(|&id| {
            let (values, own) = (samples.each_ref().map(|sample| sample[id].low), at_peak[id].low);
            let seen: f64 = values.iter().zip(weights).map(|(value, weight)| value * weight).sum();
            let spread = values.iter().fold(0.0, |spread: f64, value| spread.max((value - own).abs()));
            (seen - own).abs() > HIDDEN * spread + 1e3 * f64::EPSILON * own.abs()
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::formula::Scope;
    use crate::testing::seeded;

    fn events(text: &str) -> Events {
        let formula = Formula::parse(text, &Scope { allows_time: true, ..Scope::of_u(1) }).unwrap();
        let domain = Domain { coordinates: [Interval::new(0.0, 1.0); 3], fields: Vec::new() };
        Events::new([&formula].into_iter(), &domain, &[])
    }

    proptest! {
        #![proptest_config(seeded(100))]
        #[test]
        fn a_switch_is_placed_to_the_last_bit(time in 1e-3..1e3f64, share in 1e-12..1e-3f64) {
            let events = events(&format!("u*(t > {time} && t < {time}*(1 + {share}))*(x < 0.3)"));
            let Event { kind, between } = events.first([0.0, 1e4], 0.0, &[]).unwrap();
            prop_assert_eq!((kind, between), (EventKind::Jump, [time, time.next_up()]));
        }

        #[test]
        fn a_smooth_pulse_of_any_shape_is_hidden_from_a_long_step(
            centre in 10.0..900.0f64,
            shape in prop::sample::select(&["300 + exp(-z^2)", "1/(1 + z^2)", "1/cosh(z)", "tanh(z + 1) - tanh(z - 1)", "exp(-(z - x)^2)"][..]),
        ) {
            let events = events(&shape.replace('z', &format!("((t - {centre})/1e-3)")));
            let Event { kind, between: [peak, _] } = events.first([0.0, 1e3], 0.0, &[]).unwrap();
            prop_assert!(kind == EventKind::Peak && (peak - centre).abs() < 2e-3);
            prop_assert!(events.hides([0.0, 1e3], peak, &[]) && !events.hides([peak - 1e-4, peak + 2e-4], peak, &[]));
        }
    }

    #[test]
    fn bounds_that_never_tighten_end_the_search() {
        assert!(events("(t + 1) - t < 1 - 1e-9").first([0.0, 1e3], 0.0, &[]).is_none());
    }
}
