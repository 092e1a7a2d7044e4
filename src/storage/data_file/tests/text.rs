use super::*;

const MATRIX: [f64; 6] = [1.5, -2.0, 0.003, 4.0, 5.25, 60.0];

#[test]
fn matrices_are_read_as_people_save_them() {
    for text in [
        "1.5 -2 0.003\n4 5.25 60\n",
        "  1.5   -2\t.003 \n\n\t4. +5.25 6e1",
        "1.5\t-2\t0.003\t\r\n4\t5.25\t60\t\r\n\t\t\t\r\n\x1a",
        "1.5\t\t-2\t\t0.003\r4\t\t5.25\t\t60\r",
        "1,5\t-2\t0,003\n4\t5,25\t60",
        "1,5 -2 0,003\n4 5,25 60",
        "\u{feff}1.5,-2,0.003\n4,5.25,60\n",
        "1.5, -2 ,0.003,\n4,\t5.25, 60,\n,,\n",
        ",,,\n,1.5,-2,0.003\n,4,5.25,60\n",
        "1,5;-2;3,0E-03\n4;5,25;60\n",
        "1.5; -2; 0.003;\n4; 5.25; 60;\n",
        "sep=;\r\n1,5;-2;0,003\r\n4;5,25;60\r\n",
        "\"sep=|\"\n1.5|-2|0.003\n4|5.25|60\n",
        "\"1.5\",\"-2\",\" 0.003\"\n'4','5.25','60'\n",
        "\"1,5\",-2,\"0,003\"\n4,\"5,25\",60\n",
        "# one; two, three\n1.5 -2 0.003 # 7, 8; 9\n% 1 2 3\n! 4\n4 5.25 60 // it's 5\n#end",
        "Permeability of layer 85, in mD\n\n1.5,-2,0.003\n4,5.25,60\n",
        "Layer 85\nk1;k2;k3\n1,5;-2;0,003\n4;5,25;60\n",
        "2D field - 3 x 2 cells, 2024-01-31\n1.5 -2 0.003\n4 5.25 60\n",
        "0.15D+01 -2.0d0 3.0D-3\n4.0Q0 5.25E+000 6.0D1\n",
        "1.5\u{a0},\u{2212}2,0.003\n4,5.25,\u{a0}60\n",
    ] {
        println!("{text:?}");
        assert_eq!(Case::new(text).values(&[3, 2]), MATRIX);
        assert_eq!(Case::new(text).load(&[3, 2]).1, [""; 0]);
    }
    assert_eq!(Case::new("0.15-100 0.2+101\n1 1").values(&[2, 2]), [0.15e-100, 0.2e101, 1.0, 1.0]);
    assert_eq!(Case::new("1,250;2,500\n3,000;4,125").values(&[2, 2]), [1.25, 2.5, 3.0, 4.125]);
}

#[test]
fn encodings_are_detected() {
    let text = "Température 𝑢\r\n1.5\t-2\t0.003\r\n4\t5.25\t60\r\n";
    for text in [text.to_owned(), format!("\u{feff}{text}")] {
        for bytes in [u16::to_le_bytes, u16::to_be_bytes] {
            assert_eq!(
                Case::new(text.encode_utf16().flat_map(bytes).collect::<Vec<u8>>()).values(&[3, 2]),
                MATRIX
            );
        }
    }
    assert_eq!(Case::new(b"T in \xb0C\n1.5 -2 0.003\n4 5.25 60").values(&[3, 2]), MATRIX);
}

#[test]
fn a_line_end_split_between_blocks_counts_once() {
    let text = format!("#{}\r\n1 2\r\n3 x", "-".repeat((1 << 16) - 2));
    Case::new(text).assert_refused(&[2, 2], &["line 3, column 2"]);
}

#[test]
fn faults_are_refused_with_their_place() {
    let cases: &[(&str, &[&str])] = &[
        ("911;2.924\n3;4", &["line 1, column 2", "decimals or thousands"]),
        ("a,b,c\n1,2.5,\n4,5.5,", &["column 3 is empty"]),
        ("", &["no line of numbers"]),
        ("a b\n# 1 2\n", &["no line of numbers"]),
        ("1 2 3\n\n4 5\n6 7 8", &["line 3 has 2 values, but line 1 has 3"]),
        ("3 2\n1 2 3\n4 5 6", &["line 2 has 3 values", "if line 1 is a header"]),
        ("1,2,3\n4,,6", &["line 2, column 2", "empty"]),
        ("1,,3\n4,,6", &["line 1, column 2", "empty"]),
        ("1,\"\",3\n4,5,6", &["line 1, column 2", "empty"]),
        ("1;2;3\n;5;6", &["line 2, column 1", "empty"]),
        (",2,3\n4,5,6", &["line 1, column 1", "empty"]),
        ("1,2,3\n4,5,", &["line 2 has 2 values"]),
        ("1\t\t3\n4\t5\t", &["line 1, column 2", "empty"]),
        ("1\t2\t\n\t5\t6", &["line 2, column 1", "empty"]),
        ("1,2,3\n,,\n4,5,6", &["line 2", "empty cells"]),
        ("1 2\n3 NaN", &["line 2, column 2", "missing"]),
        ("nan nan\n1 2\n3 4", &["line 1, column 1", "missing"]),
        ("NA,NA\n1,2\n3,4", &["line 1, column 1", "missing"]),
        ("1,2\n#N/A,4\n5,6", &["line 2, column 1", "missing"]),
        ("1 2\n#DIV/0! 4\n5 6", &["line 2, column 1", "missing"]),
        ("1 -inf\n3 4", &["line 1, column 2", "infinite"]),
        ("1 2\n3 1D999", &["line 2, column 2", "infinite"]),
        ("1 1.#INF\n3 1.#INF", &["line 1, column 2", "not a number"]),
        ("1 2%\n3 4%", &["line 1, column 2", "not a number"]),
        ("1.O 2 3\n4 5 6\n7 8 9", &["line 1, column 1", "\"1.O\""]),
        ("l 2\n4 5\n7 8", &["line 1, column 1", "\"l\""]),
        ("1 2.03.0\n4 5 6\n7 8 9", &["line 1, column 2"]),
        ("y\\x 0.5 1.5\n0.5 3 4\n1.5 5 6", &["line 1, column 1"]),
        ("1 2\n3 4\nend", &["line 3, column 1", "#"]),
        ("1 2\n3 \"4\"5", &["line 2, column 2"]),
        ("1,2,3\n4 5,6\n7,8,9", &["line 2, column 2", "one kind of separator"]),
        ("1 234,5\t2 345,5\n3 456,5\t4 567,5", &["line 1, column 2", "thousands"]),
        ("1,5;1.234\n2;3", &["line 1, column 1", "line 1, column 2 has a point"]),
        ("\"1,234\",5\n6,7", &["line 1, column 1", "decimals or thousands"]),
        ("1,5,2,05\n3,5,4,5", &["line 1, column 4", "part of a number"]),
        ("1 2 3 4", &["4 values", "add `shape = [nx, ny]`"]),
        ("x,y,k\n0,0,1.5\n1,0,2.5", &["table of points"]),
        ("top: 2\nbottom: 0\nright: 3\nleft: 0\nrows: 2\n1 2 3\n4 5 6", &["line 1, column 1"]),
        ("1,2,3\n#UNBEKANNT,5,6\n7,8,9", &["line 2", "spreadsheet's error"]),
    ];
    for (text, parts) in cases {
        println!("{text:?}");
        Case::new(text).assert_refused(&[12, 12], parts);
    }
    Case::new("1,2.5,\n4,5.5,").assert_refused(&[3, 2], &["column 3 is empty"]);
    assert!(Case::new("1,2.5,\n4,5.5,").load(&[9, 4]).1[0].contains("column 3 is empty"));
    Case::new(format!("1 2\n3 0.{}", "1".repeat(100_000))).assert_refused(&[2, 2], &["line 2, column 2"]);
}

#[test]
fn numbered_rows_and_columns_are_refused_unless_confirmed() {
    for (text, part) in [
        (",0,1\n0,1.5,2.5\n1,3.5,4.5", "line 1 numbers the columns"),
        ("0,1\n1.5,2.5\n3.5,4.5", "line 1 seems to number the columns"),
        ("0,1.5,2.5\n1,3.5,4.5", "column 1 seems to number the rows"),
        (",a,b\n0,1.5,2.5\n1,3.5,4.5", "column 1 seems to number the rows"),
        ("0,1,2,3\n7,3,9,4\n1,1,2,2", "line 1 seems to number the columns"),
        ("1 7 7\n2 3 3\n3 9 9\n4 4 4", "column 1 seems to number the rows"),
    ] {
        Case::new(text).assert_refused(&[12, 12], &[part, "index=False"]);
    }
    Case::new("0,1,2\n7,3,9\n1,1,2").assert_refused(&[3, 2], &["number the columns"]);
    assert_eq!(Case::new("0,1\n1.5,2.5").shape(&[2, 2]).values(&[2, 2]), [0.0, 1.0, 1.5, 2.5]);
    for (text, counts) in [("0 1\n1 0", [2, 2]), ("0 1 2 3\n4 5 6 7", [4, 2]), ("1 1\n2 2\n3 3\n4 4", [2, 4])]
    {
        assert_eq!(Case::new(text).load(&[12, 12]).0.counts, counts);
    }
}

#[test]
fn a_flat_list_takes_a_shape() {
    for text in [
        "1.5 -2 0.003 4 5.25 60",
        "Layer 85\n1.5\n-2\n0.003\n4\n5.25\n60\n",
        "1.5,\n-2,\n0.003,\n4,\n5.25,\n60\n",
        "sep=;\n1,5\n-2\n0,003\n4\n5,25\n60\n",
        "1.5 -2 0.003 4\n5.25 60",
        "1.5 -2\n0.003\n4 5.25\n60",
    ] {
        assert_eq!(Case::new(text).shape(&[3, 2]).values(&[3, 2]), MATRIX, "{text:?}");
    }
    let wrapped = Case::new("1 2 3 4 5 6\n".repeat(2)).shape(&[4, 3]);
    assert!(wrapped.load(&[4, 3]).1[0].contains("one flat list"));
}

#[test]
fn a_shape_must_agree_with_the_lines() {
    let refused =
        |text: &str, shape: &[usize], part| Case::new(text).shape(shape).assert_refused(shape, &[part]);
    refused("1 2 3 4 5", &[3, 2], "5 values, but `shape = [3, 2]` needs 6");
    refused("1 2\n3 4\n5 6", &[3, 2], "add `transpose = true`");
    refused("1 2 3\n4 5\n6 7 8 9", &[3, 3], "line 2 has 2 values");
    refused("1 2 3\n4 5", &[3, 2], "line 2 has 2 values");
    refused(&("7 ".repeat(20) + "\n").repeat(3), &[30, 2], "its lines have 20 values");
    refused("1,5\n2,5\n3,5\n4,5", &[2, 2], "`sep=;`");
    assert!(Case::new("1,5\n7,5").load(&[2, 2]).1[0].contains("decimal commas"));
}

#[test]
fn a_box_needs_a_shape() {
    let text = "1 2 3\n4 5 6\n\n7 8 9\n10 11 12\n";
    Case::new(text).assert_refused(&[3, 2, 2], &["`shape = [nx, ny, nz]`"]);
    assert_eq!(Case::new(text).shape(&[3, 2, 2]).values(&[3, 2, 2]), Vec::from_iter((1..=12).map(f64::from)));
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn any_matrix_survives_any_style(
        width in 2..6usize,
        height in 2..6usize,
        seed: u64,
        separator in prop::sample::select(&[" ", "   ", "\t", ",", ", ", ";", "; "][..]),
        newline in prop::sample::select(&["\n", "\r\n", "\r", "\n\n", " # note\n"][..]),
        title in prop::sample::select(&["", "Rock of well 7\n", "\u{feff}# 1, 2; 3\n"][..]),
        (quoted, decimal_comma, fortran, trailing) in any::<(bool, bool, bool, bool)>(),
    ) {
        let values = noise(seed, width * height);
        let spell = |value: &f64| {
            let text = if fortran { format!("{value:e}").replace('e', "D") } else { value.to_string() };
            let has_comma = decimal_comma && (quoted || !separator.contains(','));
            let text = if has_comma { text.replace('.', ",") } else { text };
            if quoted { format!("\"{text}\"") } else { text }
        };
        let end = if trailing { separator } else { "" };
        let line = |row: &[f64]| row.iter().map(spell).collect::<Vec<_>>().join(separator) + end + newline;
        let text: String = [title.into()].into_iter().chain(values.chunks(width).map(line)).collect();
        prop_assert_eq!(Case::new(text).values(&[width, height]), values);
    }

    #[test]
    fn a_letter_anywhere_never_changes_the_shape_silently(place in 0..24usize, letter in "[a-cf-pr-z?*_]") {
        let mut text = String::from("7.5 2.5 3.5\n4.5 5.5 6.5\n7.5 8.5 9.5");
        text.replace_range(place..=place, &letter);
        prop_assert!(load(&Case::new(text).source, &slab(&[12, 12])).is_err());
    }

    #[test]
    fn any_text_is_read_or_refused(text in "[0-3 \t,;.\"#e\n\r\u{a0}-]{0,30}", has_shape: bool) {
        let case = if has_shape { Case::new(text).shape(&[2, 2]) } else { Case::new(text) };
        match load(&case.source, &slab(&[2, 2])) {
            Ok(field) => prop_assert!(field.min.is_finite() && field.max.is_finite()),
            Err(error) => prop_assert!(!error.message.contains("changed"), "{}", error),
        }
    }
}
