//! u at the start of a run in time.

use crate::error::Result;
use crate::grid::{Field, Location};
use crate::model::Keyed;
use crate::operator::equation::Equation;
use crate::operator::patch::Patch;
use crate::operator::sampler::Sampler;

impl Equation {
    /// `time.initial`, with halos. The value sides have it too, since what they hold at first counts in the balance.
    ///
    /// A node whose volume holds a jump gets the mean by capacity, and so the right content. Collective.
    pub fn initial_state(&self) -> Result<Field> {
        let Self { problem, slab, data, .. } = self;
        let transient = problem.transient.as_ref().expect("an equation in time has an initial state");
        let (capacity, initial) = (&transient.capacity.formula, &transient.initial);
        let sampler = |keyed: &Keyed| {
            Sampler::of_source(problem, slab, Patch::volume(slab, Location::Nodes), keyed, data)
                .for_unknowns(self.scheme)
        };
        let plain = Sampler::of_state(problem, slab, Patch::volume(slab, Location::Nodes), initial, data)
            .for_unknowns(self.scheme);
        let is_weighted = slab.world.any(plain.averages()) && capacity.uses_position() && !capacity.uses_u();
        let mut u = plain.into_field()?;
        if is_weighted {
            let content = Keyed { key: transient.capacity.key.clone(), formula: capacity * &initial.formula };
            let (content, capacity) =
                (sampler(&content).into_field()?, sampler(&transient.capacity).into_field()?);
            u.change(
                |place, plain| if capacity[place] > 0.0 { content[place] / capacity[place] } else { plain },
            );
        }
        Ok(u)
    }
}
