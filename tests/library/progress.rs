//! Following a solve, and cancelling it.

use std::ops::ControlFlow::{Break, Continue};
use std::sync::mpsc;

use adomsolve_mpi::{ErrorKind, Event, Solver};

use crate::support::*;

/// Makes the next solve end at the call with this number, and lets later solves run.
fn cancel_at(solver: &mut Solver, call: usize) {
    let mut calls = 0..;
    solver.on_progress(move |_| if calls.next() == Some(call) { Break(()) } else { Continue(()) });
}

#[test]
fn a_solve_can_be_cancelled_at_any_call_and_then_repeated() {
    let smooth = "grid.cells = [32, 32]\nequation = { reaction = 'u^3', source = 9 }";
    for mut solver in
        [solver(smooth, &[]), filled(solver(PLATE, &["solver.method=newton"]), 0.0), solver(BRANCH, &[])]
    {
        let (expected, (sender, events)) = (solver.solve().unwrap(), mpsc::channel());
        solver.on_progress(move |progress| {
            sender.send((progress.event(), progress.step_size())).unwrap();
            Continue(())
        });
        assert_same(&solver.solve().unwrap(), &expected);
        let events: Vec<_> = events.try_iter().collect();
        let sizes = events.iter().filter(|(event, _)| *event == Event::Step).map(|(_, size)| size.unwrap());
        assert!(sizes.eq((0..).map_while(|index| expected.number(&format!("history.{index}.size")))));

        for call in [0, 1, events.len() / 2, events.len() - 2, events.len() - 1] {
            cancel_at(&mut solver, call);
            assert_fails(solver.solve(), ErrorKind::Cancelled, "cancelled");
            assert_same(&solver.solve().unwrap(), &expected);
        }
    }
}

#[test]
fn the_callback_sees_each_point_and_fold_of_a_branch() {
    let (mut solver, (sender, seen)) = (solver(BRANCH, &[]), mpsc::channel());
    solver.on_progress(move |progress| {
        if let Some((parameter, u)) = progress.parameter().zip(progress.u()) {
            sender.send((progress.event(), parameter, u.to_vec())).unwrap();
        }
        Continue(())
    });
    let (solution, seen) = (solver.solve().unwrap(), Vec::from_iter(seen.try_iter()));
    for (kind, list, least) in [(Event::Point, "branch", 8), (Event::Fold, "folds", 1)] {
        let number = |index: usize, key: &str| solution.number(&format!("{list}.{index}.{key}"));
        let listed: Vec<_> =
            (0..).map_while(|index| number(index, "parameter").zip(number(index, "u.max"))).collect();
        let shown = seen.iter().filter(|(event, ..)| *event == kind);
        let shown = shown.map(|(_, parameter, u)| (*parameter, u.iter().copied().fold(0.0, f64::max)));
        assert!(listed.len() >= least);
        assert_eq!(Vec::from_iter(shown), listed);
    }
    assert_eq!(seen.last().unwrap().2, solution.u());
    assert_eq!(solution.number("branch.0.stable"), Some(1.0));
}
