//! What the errors of a step, and of the solves within it, are held to.

/// No error is asked to be below this share of max |u|, where rounding would decide it: of a step, and of a solve.
const ROUNDING: [f64; 2] = [4e-12, 4e-14];
/// A solve may leave this share of the tolerance, of what its step changes. All solves together then stay within the tolerance.
const SOLVE_SHARE: f64 = 0.05;
/// Near rest, a step is taken to change at least this share of the range.
const LEAST_CHANGE: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct Tolerance {
    /// `time.tolerance` and `solver.tolerance`.
    pub of_steps: f64,
    pub of_solves: f64,
    /// Of u over all the run so far.
    pub range: [f64; 2],
    /// The least that the width of the range is taken to be.
    pub least_width: f64,
    /// The most that the step is expected to change u by. It is infinite if that is not known.
    pub change: f64,
}

impl Tolerance {
    pub fn including(self, [low, high]: [f64; 2]) -> Self {
        Self { range: [self.range[0].min(low), self.range[1].max(high)], ..self }
    }

    pub fn size(&self) -> f64 {
        self.range[1].max(-self.range[0])
    }

    pub fn width(&self) -> f64 {
        (self.range[1] - self.range[0]).max(self.least_width)
    }

    /// In u's own units.
    pub fn of_step(&self) -> f64 {
        (self.of_steps * self.width()).max(ROUNDING[0] * self.size())
    }

    /// In u's own units, for a solve that is known to have `moved` u so far.
    pub fn of_solve(&self, moved: f64) -> f64 {
        let (size, width) = (self.size().max(moved).max(self.least_width), self.width().max(moved));
        let change = self.change.max(moved).max(LEAST_CHANGE * width).min(width);
        (self.of_solves * size).min(SOLVE_SHARE * self.of_steps * change).max(ROUNDING[1] * size)
    }

    /// In u's own units, for a solve that may be off by its share of some `content`, where the capacity is at most `capacity`.
    pub fn of_content(&self, content: f64, capacity: f64) -> f64 {
        let allowed = self.of_solves * content / capacity;
        if allowed > 0.0 { allowed.max(ROUNDING[1] * self.size()) } else { f64::INFINITY }
    }
}
