//! Which errors the user must hear of.

use super::numbers::Kind;
use super::verdicts::Verdict;
use super::wording::{self, Offender, first_few};
use super::{Judge, NOTICEABLE};
use crate::grid::vector;
use crate::model::Estimate;
use crate::solver::ladder::{DiscretisationError, Gap};

/// Where there is no estimate, second differences of u above this share of its range show that the grid may be at fault.
const SUSPICIOUS_BEND: f64 = 0.08;
/// A true fold moves with the square of the spacing, so one that moves with less than this power may be the grid's.
const LEAST_ORDER_OF_A_FOLD: f64 = 1.4;

const STEPPED_HOLES: &str = "The wall of a hole follows the cells; that of a region with inflow = 0 follows its outline, and is of second order";

fn with_remark(warning: String, remark: Option<String>) -> String {
    remark.into_iter().fold(warning, |warning, remark| format!("{warning}. {remark}"))
}

impl Judge<'_> {
    /// What is noticeably off: u first, and then the numbers, the worst first.
    pub(super) fn offenders(
        &self,
        error: Option<&DiscretisationError>,
        verdicts: &[Verdict],
    ) -> Vec<Offender> {
        let of_u = error.filter(|error| self.share_of_u(error) > NOTICEABLE).map(|error| {
            let yardstick = if self.yardsticks.is_range { "the range of u" } else { "max |u|" };
            let name = format!("{yardstick}, and largest near {}", error.place);
            Offender { name, number: None, share: self.share_of_u(error), order: error.order }
        });
        let offender = |(index, verdict): (usize, &Verdict)| {
            let number =
                Some(&self.numbers[index]).filter(|number| number.kind != Kind::Value || of_u.is_none())?;
            let share = verdict.share.filter(|&share| share > NOTICEABLE)?;
            Some(Offender { name: number.name.clone(), number: Some(index), share, order: verdict.order })
        };
        let mut offenders = Vec::from_iter(verdicts.iter().enumerate().filter_map(offender));
        // A vector counts once, by its worst component, and a probe's gradient only if its flux does not.
        offenders.sort_by(|a, b| a.name.cmp(&b.name).then(b.share.total_cmp(&a.share)));
        offenders.dedup_by(|next, kept| {
            next.name == kept.name
                || kept
                    .name
                    .strip_suffix(".flux")
                    .is_some_and(|probe| next.name.strip_suffix(".gradient") == Some(probe))
        });
        offenders.sort_by(|a, b| b.share.total_cmp(&a.share));
        of_u.into_iter().chain(offenders).collect()
    }

    /// The warning for the `offenders`. Unless it `solves` for the axes that cause the error, all count alike.
    pub(super) fn advice(&mut self, offenders: &[Offender], solves: bool) -> Option<String> {
        // The advice is for u and the flows, if they are off: a field at a singular point would ask for any grid at all.
        let leads = |offender: &&Offender| {
            offender
                .number
                .is_none_or(|index| matches!(self.numbers[index].kind, Kind::Flow { .. } | Kind::Fold))
        };
        let worst =
            offenders.iter().filter(leads).max_by(|a, b| a.share.total_cmp(&b.share)).or(offenders.first())?;
        let axes = self.ladder.full.slab.grid.dimensions();
        let shares = if solves {
            self.ladder.shares_of_axes(worst.number, worst.share)
        } else {
            vec![1.0 / axes as f64; axes]
        };
        let advice = wording::warning(
            offenders,
            (worst, &shares),
            &self.ladder.full.slab.grid.inside(),
            (&self.ladder.displaced_planes(), self.case.comparisons.is_some()),
        );
        let advice = with_remark(advice, self.ladder.full.equation.smearing(self.case.u).remark());
        let equation = &self.ladder.full.equation;
        let has_stepped_holes = self.ladder.jumps.has_staircase
            && equation.edges.conductivity.vanishes
            && equation.slab.cuts.is_none()
            && equation.problem.conductivity.iter().all(|own| own.formula.fields().is_empty());
        let advice = with_remark(advice, has_stepped_holes.then(|| STEPPED_HOLES.to_owned()));
        let is_spurious = |offender: &Offender| {
            offender.order < LEAST_ORDER_OF_A_FOLD
                && offender.number.is_some_and(|index| self.numbers[index].kind == Kind::Fold)
        };
        Some(if offenders.iter().any(is_spurious) {
            advice + ". It may be that only the grid makes this fold"
        } else {
            advice
        })
    }

    /// The warning for numbers that matter and that no other grid has.
    pub(super) fn unestimated(&self, verdicts: &[Verdict]) -> Option<String> {
        let lacking = verdicts
            .iter()
            .zip(&self.numbers)
            .filter(|(verdict, _)| verdict.is_doubtful && verdict.share.is_none());
        let mut names = Vec::from_iter(lacking.map(|(_, number)| number.name.clone()));
        names.dedup();
        (!names.is_empty()).then(|| {
            format!("the discretisation error of {} is unknown, since coarser grids cannot give it; output.estimate = \"finer\" tries a finer one", first_few(names.into_iter()))
        })
    }

    /// The warning for a `grid.order` above the one that is `shown`.
    pub(super) fn unshown_order(&self, shown: usize, error: Option<&DiscretisationError>) -> Option<String> {
        let (asked, full) = (self.accuracy.order, &self.ladder.full);
        (shown < asked && self.accuracy.goal.is_none()).then_some(())?;
        let is_uneven = full.slab.grid.cells().iter().any(|cells| !cells.is_multiple_of(2 << (asked / 2)));
        let cause = match error {
            _ if !self.ladder.may_extrapolate() => {
                let planes = wording::planes(&full.slab.grid, &self.ladder.displaced_planes());
                planes.map_or(
                    "the problem has a curved outline, or a jump that coarser grids cannot follow".to_owned(),
                    |planes| format!("the problem jumps inside the cells, at {planes}"),
                )
            }
            _ if full.slab.mask.is_some() => "the problem has holes or regions of given value".to_owned(),
            _ if full.equation.problem.singular_source().is_some() => {
                "u is infinite at a point source".to_owned()
            }
            Some(error) if self.ladder.rungs() >= asked / 2 + 2 => {
                let counts = if is_uneven {
                    format!("; counts that are multiples of {} may help", 2 << (asked / 2))
                } else {
                    String::new()
                };
                format!(
                    "its error falls more slowly near {}, as it does in a corner, at a singularity, or where the coarser grids do not resolve u{counts}",
                    error.place
                )
            }
            _ => "too few coarser grids can be had, or have this solution, to show more".to_owned(),
        };
        Some(format!(
            "grid.order is {asked}, but u is only shown to be of order {shown}, since {cause}. It is no worse than with grid.order = 2"
        ))
    }

    /// The warning for a solution that has no estimate because of this `gap`, if the grid may be at fault.
    pub(super) fn unknown_error(&mut self, gap: &Gap) -> Option<String> {
        let (reason, has_asked, full) =
            (wording::reason(gap), self.accuracy.estimate == Estimate::Finer, &mut *self.ladder.full);
        let smearing = full.equation.smearing(self.case.u);
        let is_innocent = matches!(gap, Gap::DataTooFine(_) | Gap::TooFewCells)
            && !smearing.is_felt()
            && !has_asked
            && !full.has_rough_data()
            && vector::largest_bend(
                &full.equation.stated().slab,
                full.equation.cropped(self.case.u).as_ref().unwrap_or(self.case.u),
            ) <= SUSPICIOUS_BEND * self.yardsticks.u;
        let remedy = match gap {
            Gap::TooLarge(_) => "Use more nodes",
            Gap::NotStepped(_) => {
                "If output.estimate has changed, make the run anew with --overwrite; if not, refine grid.cells"
            }
            Gap::ThinLayer(..) => "Refine grid.cells until it is a few cells thick",
            Gap::Unsolved(_) if self.case.fold.is_some() => {
                "It may be that only the grid makes this fold: refine grid.cells"
            }
            _ if has_asked => "Refine grid.cells",
            _ => "output.estimate = \"finer\" finds it on a finer grid, and \"none\" does without",
        };
        (!is_innocent).then(|| {
            with_remark(
                format!("the discretisation error is unknown and may be large, since {reason}. {remedy}"),
                smearing.remark(),
            )
        })
    }
}
