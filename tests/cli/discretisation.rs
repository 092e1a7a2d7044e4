//! What the program prints about the discretisation error.

use crate::support::Case;

#[test]
fn above_one_percent_it_warns_once_with_the_place_and_cells_that_do() {
    let case = Case::new("grid.cells = [48, 48]\nequation.exact = 'exp(-200*((x - 0.25)^2 + (y - 0.75)^2))'");
    let run = case.on(3).solve();
    assert_eq!(run.log.matches("warning: the discretisation error").count(), 1, "{run}");
    let cells = run
        .assert_logs("x = 0.25, y = 0.75")
        .log
        .split("grid.cells = ")
        .nth(1)
        .unwrap()
        .split(" would")
        .next()
        .unwrap();
    let refined = case.on(1).set(format!("grid.cells={cells}")).solve();
    assert!(refined.number("error.max") < 0.01 && !refined.log.contains("warning"), "{refined}");
    assert!(refined.stdout.contains("discretisation error"));
    for cells in [255, 256] {
        let narrow = format!(
            "grid = {{ cells = [{cells}, {cells}], x = [-1, 1], y = [-1, 1] }}\nequation.source = 'exp(-(x^2 + y^2)/1e-6)'"
        );
        Case::new(narrow).on(1).solve().assert_logs("narrower than a cell");
    }
}

#[test]
fn it_is_null_with_a_reason_where_no_coarser_grid_can_tell() {
    let case = Case::new("grid.cells = [10, 10]\nfields.k.file = 'k.txt'\nequation.source = 1");
    case.write("k.txt", "1 2 3 4 5\n".repeat(5));
    let reasons: [(&[&str], &str); 4] = [
        (&["solver.adomian_order=2"], "given orders"),
        (&["grid.cells=[50,2]", "output.estimate=coarser"], "too few cells"),
        (&["grid.cells=[5,5]", "equation.conductivity=k"], "the field k"),
        (&["equation.conductivity=1 + 9*(abs(x^2 + y^2 - 0.4) < 0.002)"], "curved layer"),
    ];
    for (settings, reason) in reasons {
        let run = case.on(2).set_all(settings).solve();
        assert!(
            run.value("discretisation_error").is_null()
                && run.text("discretisation_error_note").contains(reason),
            "{run}"
        );
        assert!(run.stdout.contains(reason));
    }
    let with_data = |cells| {
        case.on(2).set("equation.conductivity=k").set(format!("grid.cells=[{cells},{cells}]")).solve()
    };
    let fall = with_data(20).number("discretisation_error") / with_data(40).number("discretisation_error");
    assert!((3.0..5.0).contains(&fall), "{fall}");
}
