//! NetCDF's dimensions and coordinate variables.

use hdf5::types::{VarLenArray, VarLenUnicode};
use hdf5::{Dataset, File, ObjectReference1};

use super::hdf::{add, with};
use super::*;

const SIX: [f64; 6] = [1., 2., 3., 4., 5., 6.];

fn set(dataset: &Dataset, name: &str, text: &str) {
    let attribute = dataset.new_attr::<VarLenUnicode>().create(name).unwrap();
    attribute.write_scalar(&text.parse::<VarLenUnicode>().unwrap()).unwrap();
}

/// Makes these datasets the scales of one.
pub fn attach(file: &File, dataset: &str, scales: &[&str]) {
    let list = |name: &&str| {
        set(&file.dataset(name).unwrap(), "CLASS", "DIMENSION_SCALE");
        VarLenArray::from_slice(&[file.reference::<ObjectReference1>(name).unwrap()])
    };
    let lists: Vec<_> = scales.iter().map(list).collect();
    let attribute = file.dataset(dataset).unwrap().new_attr::<VarLenArray<ObjectReference1>>();
    attribute.shape(lists.len()).create("DIMENSION_LIST").unwrap().write_raw(&lists).unwrap();
}

/// A variable over these coordinates, the slowest first, which `describe` may add to.
fn variable(coordinates: &[(&str, &[f64])], values: &[f64], describe: impl FnOnce(&File)) -> Case {
    with(|file| {
        let (names, extents): (Vec<&str>, Vec<usize>) =
            coordinates.iter().map(|(name, at)| (*name, at.len())).unzip();
        add(file, "k", &extents, values);
        coordinates.iter().for_each(|(name, at)| drop(add(file, name, &[at.len()], at)));
        attach(file, "k", &names);
        describe(file);
    })
}

fn centres(count: usize) -> Vec<f64> {
    (0..count).map(|cell| (cell as f64 + 0.5) / count as f64).collect()
}

#[test]
fn names_and_attributes_tell_the_axes_unless_transpose_is_stated() {
    let (three, two, x_first) = (centres(3), centres(2), transposed(&SIX, &[3, 2]));
    let named = |[first, second]: [&str; 2], describe: &dyn Fn(&File)| {
        variable(&[(first, &three), (second, &two)], &x_first, describe)
    };
    for names in
        [["x", "y"], ["Lon", "Lat"], ["xi_rho", "eta_rho"], ["y", "z"], ["r", "depth"], ["x", "other"]]
    {
        assert_eq!(named(names, &|_| ()).values(&[3, 2]), SIX, "{names:?}");
        assert_eq!(named(names, &|_| ()).load(&[3, 2]).1, [""; 0]);
        assert_eq!(named(names, &|_| ()).transpose(true).values(&[3, 2]), SIX);
    }
    for (key, text) in
        [("axis", "X"), ("units", "degrees_east"), ("standard_name", "projection_x_coordinate")]
    {
        assert_eq!(
            named(["a", "b"], &|file| set(&file.dataset("a").unwrap(), key, text)).values(&[3, 2]),
            SIX
        );
    }
    let overruled = named(["x", "y"], &|_| ()).transpose(false);
    assert_eq!(overruled.values(&[2, 3]), x_first);
    assert!(overruled.remarks(&[2, 3]).contains("overrules"));
    for (names, warning) in [(["a", "b"], ""), (["a", "lat"], "leave open"), (["time", "x"], "is time")] {
        let case = named(names, &|_| ());
        assert_eq!(case.values(&[2, 3]), x_first);
        let warnings = case.load(&[2, 3]).1.concat();
        assert!(warnings.contains(warning) && warnings.is_empty() == warning.is_empty(), "{warnings}");
    }
}

#[test]
fn a_depth_starts_at_the_top_except_on_a_line() {
    let down = |file: &File| set(&file.dataset("d").unwrap(), "positive", "down");
    let section = |depths: &[f64]| variable(&[("d", depths), ("x", &centres(3))], &SIX, down);
    assert_eq!(section(&[0.25, 0.75]).values(&[3, 2]), [4., 5., 6., 1., 2., 3.]);
    assert!(section(&[0.25, 0.75]).load(&[3, 2]).1[0].contains("y = [-1, 0], and it is moved"));
    assert_eq!(section(&[0.75, 0.25]).values(&[3, 2]), SIX);
    let (field, notes) = read(&variable(&[("d", &centres(6))], &SIX, down).source, &slab(&[6])).unwrap();
    assert_eq!(sampled(&field, &slab(&[6]), Cells), SIX);
    assert_eq!(notes.warnings, [""; 0]);
}

#[test]
fn uneven_coordinates_place_the_values() {
    let along =
        |x: &[f64], describe: &dyn Fn(&File)| variable(&[("y", &[0.5]), ("x", x)], &[1., 2., 4.], describe);
    let on_eighths =
        |case: Case, location| sampled(&case.load(&[8, 1]).0, &slab(&[8, 1]), location)[..8].to_vec();
    assert_eq!(on_eighths(along(&[0.0625, 0.3125, 0.75], &|_| ()), Cells), [1., 2., 2., 2., 4., 4., 4., 4.]);
    let bounded = along(&[0.1, 0.7, 0.9], &|file| {
        add(file, "ends", &[3, 2], &[0.0, 0.625, 0.625, 0.875, 0.875, 1.0]);
        set(&file.dataset("x").unwrap(), "bounds", "ends");
    });
    assert_eq!(on_eighths(bounded, Cells), [1., 1., 1., 1., 1., 2., 2., 4.]);
    let nodal = along(&[0.0, 0.25, 1.0], &|_| ());
    assert!(nodal.load(&[8, 1]).1[0].contains("set `at = \"nodes\"`"));
    assert_eq!(on_eighths(nodal.at(Nodes), Nodes)[..3], [1.0, 1.5, 2.0]);
    along(&[0.5, 0.9, 0.1], &|_| ()).assert_refused(&[8, 1], &["coordinate x", "sortby"]);
}

#[test]
fn rounded_or_counting_coordinates_keep_the_checksum_of_the_plain_array() {
    let rounded: Vec<f64> = centres(3).iter().map(|&at| f64::from(at as f32)).collect();
    for x in [&rounded[..], &[0.0, 1.0, 2.0]] {
        let case = variable(&[("y", &centres(2)), ("x", x)], &SIX, |_| ());
        assert_eq!(
            case.load(&[6, 4]).0.checksum(),
            npy::doubles(&[2, 3], false, &SIX).load(&[6, 4]).0.checksum()
        );
    }
}

#[test]
fn coordinates_tell_whether_a_periodic_end_is_repeated() {
    let mut ring = slab(&[4]);
    ring.grid.axes[0].ends = Ends::Periodic;
    for (x, omits_end) in
        [([0.0, 0.25, 0.5, 0.75], true), ([0.0, 0.2, 0.7, 1.0], false), ([0.0, 0.2, 0.5, 0.7], true)]
    {
        let case = variable(&[("x", &x)], &[0.0, 0.0, 1.0, 0.0], |_| ()).at(Nodes);
        let (field, notes) = read(&case.source, &ring).unwrap();
        assert_eq!((field.axes[0].omits_end, notes.warnings.len()), (omits_end, 0));
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn every_order_and_direction_of_the_axes_gives_the_same_field(
        counts in [2..6usize, 2..6usize, 2..6usize],
        order in Just([0, 1, 2]).prop_shuffle(),
        falls: [bool; 3],
        ranks in 1..4usize,
    ) {
        let values = noise(7, counts.iter().product());
        let index = |axis: usize, step: usize| if falls[axis] { counts[axis] - 1 - step } else { step };
        let at = order.map(|axis| Vec::from_iter((0..counts[axis]).map(|step| centres(counts[axis])[index(axis, step)])));
        let stored = (0..values.len()).map(|mut place| {
            let mut cell = [0; 3];
            for &axis in order.iter().rev() {
                cell[axis] = index(axis, place % counts[axis]);
                place /= counts[axis];
            }
            values[(cell[2] * counts[1] + cell[1]) * counts[0] + cell[0]]
        });
        let coordinates = [0, 1, 2].map(|place| (["x", "y", "z"][order[place]], &at[place][..]));
        let case = variable(&coordinates, &Vec::from_iter(stored), |_| ());
        let plain = npy::doubles(&[counts[2], counts[1], counts[0]], false, &values);
        prop_assert_eq!(case.load(&counts).0.checksum(), plain.load(&counts).0.checksum());
        let part = |rank| {
            let part = Slab { cell_layers: even_share(counts[2], ranks, rank), ..slab(&counts) };
            sampled(&case.load_part(&part), &part, Cells)
        };
        prop_assert_eq!((0..ranks).flat_map(part).collect::<Vec<_>>(), values);
    }
}
