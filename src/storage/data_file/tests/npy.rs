use super::*;

fn bytes(version: u8, kind: &str, extents: &[usize], fortran_order: bool, data: &[u8]) -> Vec<u8> {
    let shape: String = extents.iter().map(|extent| format!("{extent}, ")).collect();
    let order = if fortran_order { "True" } else { "False" };
    let header = format!("{{'descr': {kind}, 'fortran_order': {order}, 'shape': ({shape}), }}  \n");
    let length = &(header.len() as u32).to_le_bytes()[..if version == 1 { 2 } else { 4 }];
    [b"\x93NUMPY", &[version, 0][..], length, header.as_bytes(), data].concat()
}

pub fn doubles(extents: &[usize], fortran_order: bool, values: &[f64]) -> Case {
    let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    Case::new(bytes(1, "'<f8'", extents, fortran_order, &data))
}

#[test]
fn every_number_type_is_read_in_both_byte_orders_and_all_versions() {
    let types: [(&str, &[u8], f64); 14] = [
        ("f2", &[0xc1, 0x00], -2.5),
        ("f2", &[0x00, 0x01], 2f64.powi(-24)),
        ("f2", &[0x7b, 0xff], 65504.0),
        ("f4", &0.1f32.to_be_bytes(), 0.1f32.into()),
        ("f8", &0.1f64.to_be_bytes(), 0.1),
        ("i1", &[0xfe], -2.0),
        ("i2", &(-300i16).to_be_bytes(), -300.0),
        ("i4", &(-70000i32).to_be_bytes(), -7e4),
        ("i8", &(-5_000_000_000i64).to_be_bytes(), -5e9),
        ("u1", &[0xfe], 254.0),
        ("u2", &40000u16.to_be_bytes(), 4e4),
        ("u4", &3_000_000_000u32.to_be_bytes(), 3e9),
        ("u8", &10u64.pow(19).to_be_bytes(), 1e19),
        ("b1", &[1], 1.0),
    ];
    for (kind, big, value) in types {
        let little: Vec<u8> = big.iter().rev().copied().collect();
        for (version, order, data) in [(1, '>', big), (2, '<', &little), (3, '>', big)] {
            let kind = format!("'{}{kind}'", if data.len() == 1 { '|' } else { order });
            assert_eq!(
                Case::new(bytes(version, &kind, &[2, 2], false, &data.repeat(4))).values(&[2, 2]),
                [value; 4]
            );
        }
    }
}

#[test]
fn python_2_may_write_long_integers() {
    let header = "{'descr': '|u1', 'fortran_order': False, 'shape': (1L, 2L), }\n";
    let file = [&b"\x93NUMPY\x01\0"[..], &[header.len() as u8, 0], header.as_bytes(), b"7L"].concat();
    assert_eq!(Case::new(file).values(&[2, 1]), [55.0, 76.0]);
}

#[test]
fn other_types_are_refused_with_a_remedy() {
    for (kind, what) in [
        ("'<c16'", "complex"),
        ("'|O'", "objects"),
        ("'<U4'", "strings"),
        ("'<f16'", "extended"),
        ("[('a', '<f8'), ('b', '<f8')]", "structured"),
    ] {
        Case::new(bytes(1, kind, &[2, 2], false, &[0; 64])).assert_refused(&[2, 2], &[what, "numpy.save"]);
    }
}

#[test]
fn a_file_of_the_wrong_length_is_refused() {
    let whole = bytes(1, "'<f8'", &[2, 2], false, &[0; 32]);
    for length in 6..whole.len() {
        Case::new(&whole[..length]).assert_refused(&[2, 2], &["cut short"]);
    }
    Case::new(whole.repeat(2)).assert_refused(&[2, 2], &["follow its array"]);
    Case::new(bytes(1, "'<f8'", &[1 << 40, 1 << 40], false, &[])).assert_refused(&[2, 2], &["damaged"]);
    Case::new(bytes(1, &"(".repeat(9000), &[2, 2], false, &[])).assert_refused(&[2, 2], &["damaged"]);
}

#[test]
fn a_value_that_is_not_finite_is_named_by_its_index_even_if_never_sampled() {
    let mut values = [1.0; 600];
    values[1] = f64::NAN;
    values[599] = f64::INFINITY;
    doubles(&[20, 30], false, &values).assert_refused(&[2, 2], &["[0, 1]", "NaN"]);
    doubles(&[20, 30], true, &values).assert_refused(&[2, 2], &["[1, 0]", "NaN"]);
    values[1] = 1.0;
    doubles(&[20, 30], false, &values).transpose(true).assert_refused(&[2, 2], &["[19, 29]", "infinite"]);
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn a_changed_header_byte_is_read_or_refused(place in 6..70usize, byte: u8) {
        let mut file = bytes(1, "'<f8'", &[2, 3], false, &[0; 48]);
        file[place] = byte;
        match load(&Case::new(file).source, &slab(&[3, 2])) {
            Ok(field) => prop_assert_eq!(field.counts, [3, 2]),
            Err(error) => prop_assert_eq!(error.exit_status(), 2),
        }
    }
}
