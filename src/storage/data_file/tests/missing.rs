use super::*;

const GAP: f64 = -7.0;

#[test]
fn nan_is_filled_in_and_infinity_is_not() {
    let with = |value| npy::doubles(&[2, 2], false, &[1.0, value, 3.0, 4.0]);
    with(f64::NAN).assert_refused(&[2, 2], &["[0, 1]", "`missing`"]);
    assert_eq!(with(f64::NAN).missing(2.0).load(&[2, 2]).0.checksum(), with(2.0).load(&[2, 2]).0.checksum());
    with(f64::INFINITY).missing(2.0).assert_refused(&[2, 2], &["[0, 1]", "infinite"]);
}

#[test]
fn marks_and_empty_cells_are_missing_values() {
    for text in [
        "nan 2.5 3\nNaN 5 -nan",
        "k in mD\nNA,2.5,3\nNA,5,NA",
        "#N/A;2,5;3\n#N/A;5;#DIV/0!",
        ",2.5,3\n,5,",
        "a,b,c\n\"\",2.5,3\n\"\",5,\"\"\n,,\n",
        "\t2.5\t3\r\n\t5\t\r\n",
        "||2.5|3|\n||5||",
    ] {
        println!("{text:?}");
        assert_eq!(Case::new(text).missing(GAP).values(&[3, 2]), [GAP, 2.5, 3.0, GAP, 5.0, GAP]);
    }
    for text in ["nan,2\nnan,4", "1,2\n,4", "1,2\n3,", "1,2\n,\n3,4", "1,,3\n4,5,6", "1.5,\n2.5,"] {
        Case::new(text).assert_refused(&[2, 2], &["`missing`"]);
    }
}

#[test]
fn a_spreadsheets_error_starts_no_comment_in_any_language_or_code_page() {
    let errors =
        "#¡VALOR! #¿NOMBRE? #¡DIV/0! #ЗНАЧ! #Н/Д #I/T #YOK #HIÁNYZIK #DĚLENÍ_NULOU! #Δ/Υ #名前? Err:502";
    for (error, separator) in errors.split(' ').flat_map(|error| [",", ";", " "].map(|it| (error, it))) {
        let text = format!("1,2\n{error},4\n#NOTE\n5,6\n").replace(',', separator);
        let legacy = [encoding_rs::WINDOWS_1252, encoding_rs::WINDOWS_1251].map(|page| page.encode(&text));
        let legacy = legacy.iter().filter(|(.., has_gaps)| !has_gaps).map(|(bytes, ..)| &bytes[..]);
        for bytes in legacy.chain([text.as_bytes()]) {
            assert_eq!(Case::new(bytes).missing(GAP).values(&[2, 3]), [1., 2., GAP, 4., 5., 6.], "{text}");
            Case::new(bytes).assert_refused(&[2, 3], &["line 2, column 1", "`missing`"]);
        }
    }
}

#[test]
fn empty_outer_cells_are_settled_by_the_shape_or_the_grid() {
    let case = || Case::new("1.5,2,\n3,4,\n").missing(GAP);
    assert_eq!(case().values(&[3, 2]), [1.5, 2.0, GAP, 3.0, 4.0, GAP]);
    assert_eq!(case().values(&[2, 2]), [1.5, 2.0, 3.0, 4.0]);
    assert_eq!(case().load(&[9, 4]).0.counts, [3, 2]);
    assert_eq!(case().shape(&[2, 2]).load(&[6, 6]).0.counts, [2, 2]);
    case().assert_refused(&[6, 6], &["stray separators", "`shape = [nx, ny]`"]);
}

#[test]
fn missing_changes_no_other_reading() {
    assert_eq!(Case::new("1\t\t2\n3\t\t4").missing(GAP).load(&[7, 7]).0.counts, [2, 2]);
    assert_eq!(
        Case::new("1,2\n,\n3,4").shape(&[2, 1, 2]).missing(GAP).values(&[2, 1, 2]),
        [1.0, 2.0, 3.0, 4.0]
    );
    for (text, part) in [
        (",0,1\n0,1.5,2.5\n1,3.5,4.5", "index=False"),
        ("1,2,3\n4,5", "line 2 has 2 values"),
        ("1 2\n3 *****", "not a number"),
        ("l,2,,4\n5,6,7,8\n5,6,7,8", "line 1, column 1"),
        ("１．５,\n3,4\n5,6", "line 1, column 1"),
        ("1,2\n3,x", "not a number"),
    ] {
        Case::new(text).missing(GAP).assert_refused(&[12, 12], &[part]);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn any_pattern_of_gaps_is_read_in_place(
        width in 2..6usize,
        height in 2..6usize,
        seed: u64,
        separator in prop::sample::select(&[",", ";", ", ", "\t"][..]),
        mark in prop::sample::select(&["", "", "nan", "NA", "#N/A", "\"\""][..]),
    ) {
        let mut values: Vec<f64> = noise(seed, width * height).iter().map(|&v| if v < 0.0 { GAP } else { v }).collect();
        // One pair of neighbours shows what the separator is.
        values[width..width + 2].fill(0.5);
        let cell = |&value: &f64| if value == GAP { mark.into() } else { value.to_string() };
        let line = |row: &[f64]| row.iter().map(cell).collect::<Vec<_>>().join(separator) + "\n";
        let text: String = values.chunks(width).map(line).collect();
        prop_assert_eq!(Case::new(text).missing(GAP).values(&[width, height]), values);
    }

    #[test]
    fn any_text_is_filled_or_refused(text in "[0-2 \t,,;.\"#\n\n-]{0,24}", has_shape: bool) {
        let case = if has_shape { Case::new(text).shape(&[2, 2]) } else { Case::new(text) }.missing(GAP);
        match load(&case.source, &slab(&[2, 2])) {
            Ok(field) => prop_assert!(field.min.is_finite() && field.max.is_finite()),
            Err(error) => prop_assert!(!error.message.contains("changed"), "{}", error),
        }
    }
}
