use hdf5::types::FixedAscii;
use hdf5::{Dataset, File, H5Type};

use super::*;
use crate::grid::Field;
use crate::storage::archive::{self, Header};

pub fn with(fill: impl FnOnce(&File)) -> Case {
    let case = Case::new("");
    fill(&File::create(case.path()).unwrap());
    case
}

pub fn add<T: H5Type>(file: &File, name: &str, extents: &[usize], values: &[T]) -> Dataset {
    let dataset = file.new_dataset::<T>().shape(extents).create(name).unwrap();
    dataset.write_raw(values).unwrap();
    dataset
}

pub fn with_array(extents: &[usize], values: &[f64]) -> Case {
    with(|file| drop(add(file, "k", extents, values)))
}

#[test]
fn integers_floats_and_booleans_are_read() {
    fn read<T: H5Type>(values: [T; 4]) -> Vec<f64> {
        with(|file| drop(add(file, "k", &[2, 2], &values))).values(&[2, 2])
    }
    assert_eq!(read([-1i8, 2, 3, 4]), [-1., 2., 3., 4.]);
    assert_eq!(read([1u64 << 40, 2, 3, 4]), [2f64.powi(40), 2., 3., 4.]);
    assert_eq!(read([0.5f32, 2., 3., 4.]), [0.5, 2., 3., 4.]);
    assert_eq!(read([true, false, false, true]), [1., 0., 0., 1.]);
    let words = [FixedAscii::<4>::from_ascii("1").unwrap(); 4];
    with(|file| drop(add(file, "k", &[2, 2], &words))).assert_refused(&[2, 2], &["/k", "real numbers"]);
}

#[test]
fn compressed_chunks_are_read() {
    let values = noise(5, 35);
    let case = with(|file| {
        let dataset = file.new_dataset::<f64>().chunk([2, 3]).deflate(1).shape([5, 7]).create("k");
        dataset.unwrap().write_raw(&values).unwrap();
    });
    assert_eq!(case.values(&[7, 5]), values);
}

#[test]
fn the_dataset_is_chosen_only_if_it_is_obvious() {
    let holding = |names: &[&str]| {
        with(|file| {
            add(file, "x", &[2], &[0.0; 2]);
            file.link_hard("/", "cycle").unwrap();
            names.iter().zip(1..).for_each(|(name, value)| drop(add(file, name, &[2, 2], &[value; 4])));
        })
    };
    assert_eq!(holding(&["rock/k"]).values(&[2, 2]), [1.0; 4]);
    assert_eq!(holding(&["a", "u"]).values(&[2, 2]), [2.0; 4]);
    assert!(holding(&["a", "u"]).load(&[2, 2]).1[0].contains("/u is read only for its name"));
    assert_eq!(holding(&["a", "u"]).dataset("u").load(&[2, 2]).1, [""; 0]);
    assert_eq!(holding(&["rock/k"]).remarks(&[2, 2]), "dataset /rock/k");
    assert_eq!(holding(&["a", "rock/k"]).dataset("/rock/k").values(&[2, 2]), [2.0; 4]);
    holding(&["a", "rock/k"]).assert_refused(&[2, 2], &["`dataset`", "\"/a\" [2, 2]", "\"/rock/k\" [2, 2]"]);
    holding(&["rock/k"]).dataset("rock").assert_refused(&[2, 2], &["no dataset \"rock\"", "/rock/k"]);
    with(|file| drop(file.new_dataset::<f64>().shape([2, 2]).create("k").unwrap()))
        .assert_refused(&[2, 2], &["never written"]);
    with(|_| ()).assert_refused(&[2, 2], &["no datasets"]);
}

#[test]
fn no_dataset_stands_in_for_one_that_cannot_be_opened() {
    let case = || {
        with(|file| {
            add(file, "porosity", &[2, 2], &[0.25; 4]);
            file.link_external("absent.h5", "k", "k").unwrap();
        })
    };
    case().assert_refused(&[2, 2], &["cannot open \"/k\"", "`dataset`", "/porosity"]);
    case().dataset("k").assert_refused(&[2, 2], &["cannot open \"k\""]);
    assert_eq!(case().dataset("porosity").values(&[2, 2]), [0.25; 4]);
}

#[test]
fn packed_values_are_unpacked_and_fill_values_are_missing() {
    let packed = |last: i16| {
        with(|file| {
            let dataset = add(file, "k", &[2, 2], &[0, 1, 2, last]);
            for (name, value) in [("scale_factor", 0.5), ("add_offset", 10.0), ("_FillValue", -999.0)] {
                dataset.new_attr::<f64>().create(name).unwrap().write_scalar(&value).unwrap();
            }
        })
    };
    assert_eq!(packed(3).values(&[2, 2]), [10.0, 10.5, 11.0, 11.5]);
    packed(-999).assert_refused(&[2, 2], &["[1, 1]", "missing"]);
}

#[test]
fn a_truncated_file_is_refused() {
    let whole = fs::read(with_array(&[20, 20], &[1.0; 400]).path()).unwrap();
    for length in [8, 100, 3000] {
        Case::new(&whole[..length]).assert_refused(&[2, 2], &["HDF5 cannot open it", "save it again"]);
    }
}

/// u = x + 10 y on 2 x 1 cells of [0, `x_max`] x [0, 1].
fn solution(x_max: f64) -> Case {
    with(|file| {
        file.new_attr::<u32>().create("format_version").unwrap().write_scalar(&1).unwrap();
        add(file, "u", &[2, 3], &[0.0, 0.5, 1.0, 10.0, 10.5, 11.0]);
        add(file, "x", &[3], &[0.0, x_max / 2.0, x_max]);
        add(file, "y", &[2], &[0.0, 1.0]);
    })
}

#[test]
fn a_solution_is_nodal_on_any_grid() {
    let (field, warnings) = solution(1.0).load(&[4, 2]);
    assert_eq!(sampled(&field, &slab(&[4, 2]), Nodes)[5..10], [5.0, 5.25, 5.5, 5.75, 6.0]);
    assert!(warnings.is_empty());
    for cells in [[3, 2], [2, 3]] {
        assert_eq!(solution(1.0).load(&cells).0.location, Nodes);
    }
    assert!(solution(2.0).load(&[4, 2]).1[0].contains("x = [0, 2]"));
    solution(1.0).at(Cells).assert_refused(&[4, 2], &["remove `at`"]);
}

#[test]
fn dimension_scales_change_nothing_in_a_solution() {
    let case = solution(1.0);
    let plain = case.load(&[4, 2]).0;
    let file = File::open_rw(case.path()).unwrap();
    file.attr("format_version").unwrap().write_scalar(&3).unwrap();
    super::dimensions::attach(&file, "u", &["y", "x"]);
    file.close().unwrap();
    let (field, warnings) = case.load(&[4, 2]);
    assert_eq!((field.location, field.checksum(), warnings.len()), (Nodes, plain.checksum(), 0));
}

#[test]
fn a_written_solution_keeps_its_bits_and_its_checksum_is_verified() {
    let (case, slab) = (Case::new(""), slab(&[4, 3, 2]));
    let (mut u, values) = (Field::zeros(&slab), noise(6, 5 * 4 * 3));
    u[slab.owned_span()].copy_from_slice(&values);
    let header =
        Header { configuration: "#".into(), fingerprint: Vec::new(), record: serde_json::Value::Null };
    archive::write(case.path(), &slab, &header, &[("u", &u)]).unwrap();
    assert_eq!(sampled(&case.load(&[4, 3, 2]).0, &slab, Nodes), values);
    assert_eq!(case.load(&[5, 4, 3]).0.location, Nodes);

    let mut bytes = fs::read(case.path()).unwrap();
    let place = bytes.windows(8).position(|window| window == values[7].to_ne_bytes()).unwrap();
    bytes[place + 3] ^= 1;
    Case::new(bytes).assert_refused(&[4, 3, 2], &["/u does not match its checksum"]);
}

/// A solution of 3 x 2 cells on [0, 2] x [0, 1] with one value for each cell, one of them a hole.
fn solution_on_cells() -> Case {
    with(|file| {
        file.new_attr::<u32>().create("format_version").unwrap().write_scalar(&2).unwrap();
        add(file, "u", &[2, 3], &[1.0, f64::NAN, 3.0, 4.0, 5.0, 6.0]);
        add(file, "borders/x", &[4], &[0.0, 0.5, 1.0, 2.0]);
        add(file, "borders/y", &[3], &[0.0, 0.5, 1.0]);
    })
}

#[test]
fn a_solution_may_lie_on_cells_and_have_holes() {
    solution_on_cells().assert_refused(&[3, 2], &["[0, 1]", "`missing`"]);
    let case = solution_on_cells().missing(2.0);
    assert_eq!(case.values(&[3, 2]), [1.0, 2.5, 3.0, 4.0, 5.5, 6.0], "the middle centre lies on a border");
    let (field, warnings) = case.load(&[2, 1]);
    assert_eq!(field.location, Cells);
    assert!(warnings[0].contains("x = [0, 2]"));
    case.at(Nodes).assert_refused(&[3, 2], &["at cells; remove `at`"]);
}

#[test]
fn a_matlab_array_gets_a_warning_unless_transpose_is_stated() {
    let matlab = || {
        with(|file| {
            let class =
                add(file, "k", &[2, 2], &[1, 2, 3, 4]).new_attr::<FixedAscii<6>>().create("MATLAB_class");
            class.unwrap().write_scalar(&FixedAscii::<6>::from_ascii("double").unwrap()).unwrap();
        })
    };
    assert_eq!(matlab().values(&[2, 2]), [1.0, 2.0, 3.0, 4.0]);
    let warning = &matlab().load(&[2, 2]).1[0];
    assert!(warning.contains("MATLAB") && warning.contains("transpose"));
    for transpose in [false, true] {
        assert_eq!(matlab().transpose(transpose).load(&[2, 2]).1, [""; 0]);
    }
}
