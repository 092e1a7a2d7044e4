use super::*;
use crate::model::RawType;

fn raw(bytes: impl AsRef<[u8]>, name: &str) -> Case {
    let mut case = Case::new(bytes);
    case.source.raw_type =
        RawType::NAMES.iter().find(|(_, known)| *known == name).map(|&(raw_type, _)| raw_type);
    case
}

#[test]
fn every_type_is_little_endian_with_x_fastest() {
    macro_rules! check {
        ($($name:literal: $type:ty),*) => {$({
            let numbers = [<$type>::MIN, 1 as $type, 2 as $type, <$type>::MAX];
            let case = || raw(numbers.map(<$type>::to_le_bytes).concat(), $name).shape(&[2, 1, 2]);
            let values = numbers.map(|number| number as f64);
            assert_eq!(case().values(&[2, 1, 2]), values);
            assert_eq!(case().gzipped().transpose(true).values(&[2, 1, 2]), transposed(&values, &[2, 1, 2]));
        })*};
    }
    check!("uint8": u8, "uint16": u16, "uint32": u32, "uint64": u64, "float32": f32);
    check!("int8": i8, "int16": i16, "int32": i32, "int64": i64, "float64": f64);
    assert_eq!(raw([0x1f, 0x8b, 8, 0], "uint8").shape(&[2, 2]).values(&[2, 2]), [31., 139., 8., 0.]);
}

#[test]
fn a_size_that_does_not_fit_is_refused() {
    raw([1; 8], "uint16").assert_refused(&[2, 2], &["add `shape = [nx, ny]`"]);
    raw([1; 9], "uint16").shape(&[2, 2]).assert_refused(&[2, 2], &["has 9 bytes", "of uint16 needs 8"]);
    raw([1; 7], "uint16").shape(&[2, 2]).gzipped().assert_refused(&[2, 2], &["unpacks to 7 bytes"]);
    let npy = fs::read(zeros([2, 2]).path()).unwrap();
    raw(npy, "float64").shape(&[2, 2]).assert_refused(&[2, 2], &["remove `type`"]);
    Case::new([1, 2, 2, 1]).assert_refused(&[2, 2], &["raw volume", "`type`"]);
    assert!(
        raw([1; 4], "uint8").shape(&[2, 2]).beside("k.mhd", "").load(&[2, 2]).1[0]
            .contains("k.mhd is not read")
    );
}
