use std::f64::consts::TAU;

use super::*;

/// With the axes for which `is_periodic` holds.
fn torus(cells: [usize; 2], is_periodic: [bool; 2]) -> Slab {
    let mut slab = slab(&cells);
    slab.grid
        .axes
        .iter_mut()
        .zip(is_periodic)
        .filter(|(_, is)| *is)
        .for_each(|(axis, _)| axis.ends = Ends::Periodic);
    slab
}

fn wave(x: f64, y: f64) -> f64 {
    libm::cos(TAU * x + 1.0) * (2.0 + libm::sin(TAU * y))
}

/// The values of `field` at the borders of so many intervals, with or without the last.
fn samples(field: fn(f64, f64) -> f64, intervals: [usize; 2], omits_end: [bool; 2]) -> Case {
    let [nx, ny] = [0, 1].map(|axis| intervals[axis] + usize::from(!omits_end[axis]));
    let value = |place: usize| {
        field((place % nx) as f64 / intervals[0] as f64, (place / nx) as f64 / intervals[1] as f64)
    };
    let values: Vec<f64> = (0..nx * ny).map(value).collect();
    npy::doubles(&[ny, nx], false, &values).at(Nodes)
}

/// Whether the end of x is taken to be omitted on 16 cells, and whether there is a warning that this is a guess.
fn reading(case: &Case) -> (bool, bool) {
    let (field, notes) = read(&case.source, &torus([16, 4], [true, false])).unwrap();
    assert_eq!(notes.remarks[0].contains("leave out the repeated end"), field.axes[0].omits_end);
    (field.axes[0].omits_end, notes.warnings.concat().contains("a guess"))
}

#[test]
fn counts_and_values_decide_and_a_doubt_gets_a_warning() {
    let along_x = |field, intervals, omits_end| reading(&samples(field, [intervals, 4], [omits_end, false]));
    for intervals in [4, 11, 16, 21, 64] {
        assert_eq!(along_x(wave, intervals, true), (true, false), "{intervals}");
        assert_eq!(along_x(wave, intervals, false), (false, false), "{intervals}");
    }
    assert_eq!(along_x(wave, 15, false), (false, true), "the count says omitted, and the values repeated");
    assert_eq!(along_x(|x, _| x, 8, false), (false, true), "the other way round");
    assert_eq!(along_x(|x, y| wave(x, y) + 1e-3 * x, 11, false), (false, true), "nearly repeated");
    let spot = |x: f64, _| f64::from((x - 0.5).abs() < 0.2);
    assert_eq!(along_x(spot, 16, false), (false, false));
    assert_eq!(along_x(spot, 16, true), (true, true));
    assert_eq!(along_x(spot, 11, true), (false, true));
    assert_eq!(along_x(|_, y| y, 16, true), (false, false), "either reading gives the same field");
}

#[test]
fn endpoint_settles_it_and_changes_the_checksum() {
    let mut case = samples(wave, [15, 4], [false, false]);
    let checksums = [true, false].map(|endpoint| {
        case.source.endpoint = Some(endpoint);
        assert_eq!(reading(&case), (!endpoint, false));
        load(&case.source, &torus([16, 4], [true, false])).unwrap().checksum()
    });
    let (plain, warnings) = case.load(&[16, 4]);
    assert!(warnings[0].contains("`endpoint` has no effect"));
    assert_eq!(checksums.map(|checksum| checksum == plain.checksum()), [true, false]);
}

#[test]
fn a_coarser_grid_keeps_the_choice() {
    let case = samples(|x, _| f64::from((x - 0.5).abs() < 0.2), [16, 4], [true, false]);
    let loaded = load(&case.source, &torus([16, 4], [true, false])).unwrap();
    assert!(loaded.on_slab(&torus([16, 4], [true, false]), &torus([15, 4], [true, false])).axes[0].omits_end);
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn data_without_the_end_give_the_field_of_data_with_it(
        intervals in [prop::sample::select(&[4, 6, 12, 24][..]), prop::sample::select(&[4, 6, 12, 24][..])],
        is_periodic: [bool; 2],
        omits_end: [bool; 2],
        ranks in 1..5usize,
    ) {
        let all = torus([12, 12], is_periodic);
        let whole = load(&samples(wave, intervals, [false; 2]).source, &all).unwrap();
        let expected = [Nodes, Cells].map(|location| sampled(&whole, &all, location)).concat();
        let case = samples(wave, intervals, [0, 1].map(|axis| omits_end[axis] && is_periodic[axis]));
        let part = |rank| {
            let part = Slab { cell_layers: even_share(12, ranks, rank), ..all.clone() };
            sampled(&case.load_part(&part), &part, Cells)
        };
        let mut found = sampled(&case.load_part(&all), &all, Nodes);
        found.extend((0..ranks).flat_map(part));
        prop_assert_eq!(found.len(), expected.len());
        prop_assert!(found.iter().zip(&expected).all(|(one, other)| (one - other).abs() < 1e-13));
    }
}
