//! Coefficients from data files.

use crate::support::{Case, Counts, assert_agree, assert_near, assert_same_bits};

const FLOW: &str = "
    grid.cells = [12, 10]
    fields.k.file = 'k.txt'
    equation.conductivity = 'k'
    boundary = { default.inflow = 0, y_min.value = 1, y_max.value = 0 }";

/// A `.npy` file of doubles in C order.
fn npy(shape: &str, values: &[f64]) -> Vec<u8> {
    npy_in_order("False", shape, values)
}

fn npy_in_order(is_fortran: &str, shape: &str, values: &[f64]) -> Vec<u8> {
    let header =
        format!("{:117}\n", format!("{{'descr': '<f8', 'fortran_order': {is_fortran}, 'shape': {shape}, }}"));
    let data = values.iter().flat_map(|value| value.to_le_bytes());
    [&b"\x93NUMPY\x01\x00\x76\x00"[..], header.as_bytes()].concat().into_iter().chain(data).collect()
}

#[test]
fn every_format_gives_the_bits_of_the_same_formula() {
    let case = Case::new(FLOW);
    let formula = "equation.conductivity=if(x < 1/3, 1, if(x < 2/3, 2, 3)) + if(y < 0.5, 0, 3.5)";
    case.write("k.txt", "1 1\n1 1");
    let reference = case.on(1).set(formula).solve();
    let values = [1.0, 2.0, 3.0, 4.5, 5.5, 6.5];
    case.write("k.csv", "\u{feff}Permeability\r\n1;2;3\r\n\r\n4,5;5,5;6,5\r\n");
    case.write("k.npy", npy("(2, 3)", &values));
    case.write("turned.txt", "1 4.5\n2 5.5\n3 0.65D1\n");
    case.write("flat.txt", "1 2 3 4.5 5.5 6.5");
    let file = hdf5::File::create(case.path("k.h5")).unwrap();
    file.new_dataset::<f64>().shape([2, 3]).create("k").unwrap().write_raw(&values).unwrap();
    file.close().unwrap();
    case.write("k.raw", values.map(f64::to_le_bytes).concat());
    case.write("k.inc", "PORO\n6*0.2 /\nPERMX\n1 2 3\n4.5 5.5 6.5 /\n");
    let sources: [&[&str]; 7] = [
        &["fields.k.file=k.raw", "fields.k.type=float64", "fields.k.shape=[3,2]"],
        &["fields.k.file=k.inc", "fields.k.dataset=PERMX", "fields.k.shape=[3,2]"],
        &["fields.k.file=k.csv"],
        &["fields.k.file=k.npy"],
        &["fields.k.file=k.h5", "fields.k.dataset=/k"],
        &["fields.k.file=turned.txt", "fields.k.transpose=true"],
        &["fields.k.file=flat.txt", "fields.k.shape=[3,2]"],
    ];
    for source in sources {
        assert_same_bits(&case.on(3).set_all(source).solve(), &reference);
    }
    let check = case.on(2).set("fields.k.file=k.npy").arg("--check").solve();
    assert!(check.stdout.contains("field k: 3 x 2 cells, from 1 to 6.5"), "{check}");
}

/// The array is large enough for several rounds of messages, and has another value at every place.
#[test]
fn a_ranks_reading_shrinks_as_ranks_are_added_in_every_order() {
    let (nx, ny) = (1536, 1280);
    let case =
        Case::new(format!("grid.cells = [{nx}, {ny}]\nfields.k.file = 'k.npy'\nequation.source = 'k'"));
    let rows: Vec<f64> = (0..nx * ny).map(|place| place as f64).collect();
    let columns: Vec<f64> = (0..nx * ny).map(|place| rows[place % ny * nx + place / ny]).collect();
    case.write("k.npy", npy(&format!("({ny}, {nx})"), &rows));
    case.write("fortran.npy", npy_in_order("True", &format!("({ny}, {nx})"), &columns));
    case.write("k.txt", rows.iter().map(|value| format!("{value}\n")).collect::<String>());
    case.write("tiny.npy", npy("(1, 1)", &[1.0]));
    let file = hdf5::File::create(case.path("k.h5")).unwrap();
    file.new_dataset::<f64>().shape([nx, ny]).create("plain").unwrap().write_raw(&columns).unwrap();
    file.new_dataset::<f64>()
        .chunk([nx, 50])
        .shape([nx, ny])
        .create("chunks")
        .unwrap()
        .write_raw(&columns)
        .unwrap();
    file.close().unwrap();

    let job = |ranks, source: &[&str]| case.on(ranks).set("checkpoint.enabled=false").set_all(source);
    let reading = |ranks, source: &[&str]| {
        job(ranks, source).arg("--check").spied(":").solve();
        Counts::take(&case)
    };
    let reference = job(1, &[]).solve();
    let idle = [2, 6].map(|ranks| (ranks, reading(ranks, &["fields.k.file=tiny.npy"])));
    let sources: [&[&str]; 4] = [
        &[],
        &["fields.k.file=fortran.npy"],
        &["fields.k.file=k.h5", "fields.k.transpose=true", "fields.k.dataset=plain"],
        &["fields.k.file=k.h5", "fields.k.transpose=true", "fields.k.dataset=chunks"],
    ];
    for source in sources {
        for (ranks, idle) in &idle {
            let counts = reading(*ranks, source);
            let [bytes, calls] = ["rchar", "syscr"].map(|name| counts.most(name) - idle.most(name));
            let share = (8 * nx * ny / ranks) as f64;
            assert!(
                bytes < 1.3 * share && calls < 200.0,
                "{source:?} on {ranks}: {bytes} bytes in {calls} reads"
            );
        }
        assert_same_bits(&job(3, source).solve(), &reference);
    }
    let text = ["fields.k.file=k.txt", &format!("fields.k.shape=[{nx},{ny}]")];
    assert_same_bits(&job(3, &text).spied(":").solve(), &reference);
    let readers = Counts::take(&case).of_each("rchar").filter(|&bytes| bytes > (8 * nx * ny) as f64).count();
    assert_eq!(readers, 1);
}

/// Data that are coarser or finer than the grid, or that wrap round it, go to several ranks or to none.
#[test]
fn data_of_any_counts_reach_the_ranks_that_need_them() {
    let case = Case::new(
        "grid.cells = [6, 5, 7]
        fields.k = { file = 'k.npy', transpose = true }
        equation = { source = 'k', reaction = 'u' }
        solver.method = 'newton'
        boundary.default = 'periodic'",
    );
    for [nx, ny, nz] in [[3, 2, 2], [7, 6, 8], [50, 40, 61]] {
        let values: Vec<f64> = (0..nx * ny * nz).map(|place| f64::from(place).sin()).collect();
        case.write("k.npy", npy(&format!("({nx}, {ny}, {nz})"), &values));
        let reference = case.on(1).solve();
        for ranks in [3, 9] {
            assert_same_bits(&case.on(ranks).solve(), &reference);
        }
    }
}

/// Layers in series conduct by their harmonic mean, in a rectangle and in a box.
#[test]
fn layers_with_a_contrast_of_1e7_carry_the_exact_flux() {
    let layers = [1e3, 1e-4, 2.0, 1e3, 5e-3];
    let flux = 5.0 / layers.iter().map(|k| 1.0 / k).sum::<f64>();
    let case = Case::new(FLOW);
    let values = layers.map(|k| [k; 2]).concat();
    case.write("plane.npy", npy("(5, 2)", &values));
    case.write("box.npy", npy("(2, 5, 2)", &values.repeat(2)));
    for settings in [&["fields.k.file=plane.npy"][..], &["fields.k.file=box.npy", "grid.cells=[4,10,6]"]] {
        assert_near(case.on(3).set_all(settings).solve().number("inflow.y_max"), -flux, 1e-4 * flux);
    }
}

#[test]
fn an_earlier_solution_serves_as_the_initial_guess() {
    let case = Case::example("bratu");
    let job = |cells: &str| case.on(3).set(format!("grid.cells={cells}"));
    let earlier = job("[24,20]").set("solver.tolerance=1e-11").output("earlier").solve();
    let guess = ["fields.old.file=earlier/solution.h5", "solver.initial_guess=old"];
    for cells in ["[24,20]", "[48,40]"] {
        let cold = job(cells).set("solver.initial_guess=0").solve();
        let warm = job(cells).set_all(&guess).solve();
        assert_eq!(warm.text("method"), "newton");
        assert!(warm.solves() < cold.solves(), "{warm}\n{cold}");
        assert_agree(&warm, &cold, 2e-8);
    }
    assert_agree(&job("[24,20]").set_all(&guess).output("earlier").solve(), &earlier, 1e-8);
}

#[test]
fn a_file_that_could_be_misread_is_refused_with_the_place() {
    let case = Case::new(FLOW);
    let turned = format!("{}\n", "1 ".repeat(10)).repeat(12);
    let faults = [
        ("1 2 3\n4 5\n6 7 8\n", "line 2"),
        ("1,2,3\n4,5,6\n7,,9\n", "line 3"),
        ("1 2\n3 nan\n", "line 2"),
        (&turned, "transpose"),
    ];
    for (content, place) in faults {
        case.write("k.txt", content);
        case.on(3).ends_with(2).assert_error(&["k.txt", place]);
    }
    case.on(3).set("fields.k.file=absent.npy").ends_with(2).assert_error(&["absent.npy"]);
}

#[test]
fn a_solution_keeps_its_coordinates_on_other_axes() {
    let case = Case::new("grid.cells = [4, 6]\nequation.exact = 'x + 2*y'");
    let [stretched, other, even] = [["s^3", "s^2"], ["sqrt(s)", "s^4"], ["s", "s"]];
    let on = |ranks: usize, [x, y]: [&str; 2]| {
        case.on(ranks).set(format!("grid.x.nodes={x}")).set(format!("grid.y.nodes={y}")).arg("--overwrite")
    };
    for (from, to) in [(stretched, even), (stretched, other), (even, stretched), (other, other)] {
        on(1, from).solve();
        std::fs::copy(case.path("out/solution.h5"), case.path("earlier.h5")).unwrap();
        let run = on(3, to)
            .set_all(&["fields.w.file=earlier.h5", "equation.source=0", "boundary.default.value=w"])
            .solve();
        assert!(run.number("error.max") < 1e-6, "{run}");
    }
}

/// The ranks read different layers, and the last one needs the first.
#[test]
fn periodic_nodes_may_leave_out_the_repeated_end() {
    let case = Case::new(
        "grid.cells = [6, 8]
        fields.k = { file = 'k.npy', at = 'nodes' }
        equation = { source = 'k', reaction = 'u' }
        boundary.default = 'periodic'",
    );
    let value = |i: i32, j: i32| f64::from(i % 6 + 10 * (j % 8)).sin();
    let write = |nx: i32, ny: i32| {
        let values: Vec<f64> = (0..nx * ny).map(|place| value(place % nx, place / nx)).collect();
        case.write("k.npy", npy(&format!("({ny}, {nx})"), &values));
    };
    write(7, 9);
    let reference = case.on(1).solve();
    write(7, 8);
    assert_same_bits(&case.on(3).arg("--overwrite").solve(), &reference);
    let check = case.on(2).arg("--check").solve();
    check.assert_no_warning();
    assert!(check.stdout.contains("periodic y its 8 nodes leave out the repeated end"), "{check}");
}
