//! How much the fitted flux adds to the conductivity.

use crate::number::short;

/// At this Peclet number of a cell, the fitted flux adds a third to the conductivity.
const PECLET: f64 = 2.0;
/// A larger one tells the user no more.
const LARGEST_TOLD: f64 = 1e6;

#[derive(Clone, Copy, Default)]
pub struct Smearing {
    /// The largest of any edge: its flow over its conductance.
    pub peclet: f64,
    /// What the grid adds to the dissipation of u, over what the conductivity gives.
    pub excess: f64,
}

impl Smearing {
    /// Whether the grid smears u where u varies.
    pub fn is_felt(self) -> bool {
        self.excess > 1.0 / 3.0
    }

    /// A sentence for a warning, if the grid may smear u anywhere.
    pub fn remark(self) -> Option<String> {
        let peclet = self.peclet.min(LARGEST_TOLD);
        (peclet >= PECLET).then(|| {
            format!(
                "The Peclet number of a cell, |v| h / a, {} {}; above {PECLET} the grid smears what equation.velocity carries, \
                 and is only of first order",
                if peclet < LARGEST_TOLD { "reaches" } else { "passes" },
                short(format!("{peclet:.1e}").parse().unwrap_or(peclet))
            )
        })
    }
}
