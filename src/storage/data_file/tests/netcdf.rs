use hdf5::types::{FixedAscii, VarLenUnicode};
use hdf5::{Dataset, H5Type};

use super::hdf::{add, with};

/// What the tests take missing values as.
const GAP: f64 = -0.125;

fn set<T: H5Type>(dataset: &Dataset, name: &str, values: &[T]) {
    dataset.new_attr::<T>().shape(values.len()).create(name).unwrap().write_raw(values).unwrap();
}

/// The values of a variable in a NetCDF file, whose attributes `describe` sets.
fn variable<T: H5Type>(stored: [T; 4], describe: impl FnOnce(&Dataset)) -> Vec<f64> {
    let case = with(|file| {
        file.new_attr::<u8>().create("_NCProperties").unwrap();
        describe(&add(file, "k", &[2, 2], &stored));
    });
    case.missing(GAP).values(&[2, 2])
}

fn unsigned(dataset: &Dataset) {
    set(dataset, "_Unsigned", &[FixedAscii::<4>::from_ascii("true").unwrap()]);
}

#[test]
fn the_default_fill_of_each_type_is_missing() {
    fn check<T: H5Type + From<u8> + Copy>(fill: T) {
        assert_eq!(variable([1.into(), fill, 2.into(), 3.into()], |_| ()), [1.0, GAP, 2.0, 3.0]);
    }
    check(-32767i16);
    check(u16::MAX);
    check(-2147483647i32);
    check(u32::MAX);
    check(-9223372036854775806i64);
    check(u64::MAX - 1);
    check(9.96921e36f32);
    check(9.969209968386869e36f64);
    assert_eq!(variable([2i16, -32767, 4, 6], |k| set(k, "scale_factor", &[0.5])), [1.0, GAP, 2.0, 3.0]);
}

#[test]
fn the_default_fill_is_a_value_where_nothing_was_filled_with_it() {
    assert_eq!(variable([1i16, -32767, 0, 3], |k| set(k, "_FillValue", &[0i16])), [1.0, -32767.0, GAP, 3.0]);
    assert_eq!(with(|file| drop(add(file, "k", &[2, 2], &[u16::MAX; 4]))).values(&[2, 2]), [65535.0; 4]);
    assert_eq!(variable([255u8; 4], |_| ()), [255.0; 4]);
    let prefilled = with(|file| {
        let dataset = file.new_dataset::<u8>().fill_value(255u8).shape([2, 2]).create("k").unwrap();
        dataset.write_raw(&[1u8, 255, 2, 3]).unwrap();
    });
    prefilled.assert_refused(&[2, 2], &["[0, 1]", "`missing`"]);
}

#[test]
fn values_outside_the_valid_range_are_missing() {
    let stored = [-1f32, 0.0, 0.1, 5.0];
    let tenth = f64::from(0.1f32);
    assert_eq!(variable(stored, |k| set(k, "valid_min", &[0f32])), [GAP, 0.0, tenth, 5.0]);
    assert_eq!(variable(stored, |k| set(k, "valid_max", &[0.1f64])), [-1.0, 0.0, tenth, GAP]);
    assert_eq!(variable(stored, |k| set(k, "valid_range", &[0, 1])), [GAP, 0.0, tenth, GAP]);
    assert_eq!(variable(stored, |k| set(k, "missing_value", &[0.1f64, 5.0])), [-1.0, 0.0, GAP, GAP]);
}

#[test]
fn a_range_is_in_packed_units_unless_it_is_of_floats() {
    fn packed<T: H5Type>(range: [T; 2]) -> Vec<f64> {
        variable([0i16, 2, 4, 8], |k| {
            set(k, "scale_factor", &[0.5]);
            set(k, "valid_range", &range);
        })
    }
    assert_eq!(packed([2i16, 4]), [GAP, 1.0, 2.0, GAP]);
    assert_eq!(packed([2f32, 4.0]), [GAP, GAP, 2.0, 4.0]);
}

#[test]
fn integers_and_their_attributes_take_the_declared_signedness() {
    assert_eq!(variable([-56i8, -127, -1, 5], unsigned), [200.0, 129.0, 255.0, 5.0]);
    let described = variable([-2i16, -1, -30000, 5], |k| {
        unsigned(k);
        set(k, "_FillValue", &[-30000i16]);
        set(k, "valid_range", &[0i16, -2]);
    });
    assert_eq!(described, [65534.0, GAP, GAP, 5.0]);
    assert_eq!(
        variable([-56i8, 0, -1, 5], |k| set(k, "valid_range", &[0i16, 255])),
        [200.0, 0.0, 255.0, 5.0]
    );
    let flag = |k: &Dataset| set(k, "_Unsigned", &["False".parse::<VarLenUnicode>().unwrap()]);
    assert_eq!(variable([200u8, 0, 127, 5], flag), [-56.0, 0.0, 127.0, 5.0]);
    assert_eq!(variable([-56i8, 0, 127, 5], flag), [-56.0, 0.0, 127.0, 5.0]);
}

#[test]
fn a_matrix_is_found_among_matlabs_scalars() {
    let case = with(|file| {
        add(file, "count", &[1, 1], &[7.0]);
        add(file, "k", &[2, 2], &[1.0, 2.0, 3.0, 4.0]);
    });
    assert_eq!(case.values(&[2, 2]), [1.0, 2.0, 3.0, 4.0]);
}
