use super::*;

/// 3 x 2 cells on the unit square.
const HEADER: &str = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ndx 0.333333\ndy 0.5\n";
const UPRIGHT: [f64; 6] = [4.0, 5.0, 6.0, 1.5, 2.0, 3.0];

#[test]
fn the_first_row_is_the_top_however_the_file_is_written() {
    for text in [
        format!("{HEADER}1.5 2 3\n4 5 6\n"),
        format!("{}NODATA_value -9999\n 1.5 2\n3 4\n5 6", HEADER.to_uppercase()),
        format!("\u{feff}Conductivity in 2024\n{HEADER}1,5 2 3 4 5 6").replace('\n', "\r\n"),
        format!("{HEADER}nodata_value nan\n1.5 2 3\n4 5 6").replace(' ', ";"),
        "nrows 2 ncols 3.0 XLLCenter 0.16667 yllcentre .25 dx 0.33333 dy 0.5 1.5 2 3 4 5 6".into(),
    ] {
        println!("{text:?}");
        assert_eq!(Case::new(&text).values(&[3, 2]), UPRIGHT);
        assert_eq!(Case::new(&text).gzipped().load(&[3, 2]).1, [""; 0]);
    }
}

#[test]
fn a_header_needs_no_corner_but_more_than_the_counts() {
    let map = |keys: &str| Case::new(format!("ncols 3\nnrows 2\n{keys}\n-9999 2 3\n4 5 6")).missing(1.5);
    for keys in ["cellsize 1", "dx 0.33333\ndy 0.5", "NODATA_value -9999", "cellsize 1\nNODATA_value -9999"] {
        assert_eq!(map(keys).values(&[3, 2]), UPRIGHT);
        assert_eq!(map(keys).load(&[3, 2]).1.concat().contains("stretched"), keys.contains("cellsize"));
    }
    assert_eq!(map("").values(&[3, 2]), [-9999.0, 2.0, 3.0, 4.0, 5.0, 6.0]);
    assert!(map("").load(&[3, 2]).1[0].contains("first row is put at y_min"));
}

#[test]
fn nodata_is_missing() {
    for (line, cell) in [
        ("", "-9999"),
        ("NODATA_value 0.0\n", "0"),
        ("NODATA_value nan\n", "nan"),
        ("NODATA_value -inf\n", "-inf"),
        ("NODATA_value -99.9\n", "-99.90000152587890625"),
        ("NODATA_value -9999.900390625\n", "-9999.9"),
        ("NODATA_value -3.4028234663852886e+38\n", "-3.40282e+38"),
    ] {
        let text = format!("{HEADER}{line}{cell} 2 3\n4 5 6");
        Case::new(&text).assert_refused(&[3, 2], &["column 1", "NODATA", "`missing`"]);
        assert_eq!(Case::new(&text).missing(1.5).values(&[3, 2]), UPRIGHT);
    }
}

#[test]
fn an_extent_that_is_not_the_domain_gets_a_warning() {
    let map = |position: &str| Case::new(format!("ncols 2\nnrows 2\n{position}\n1 2\n3 4"));
    let warning = |position| map(position).load(&[2, 2]).1.concat();
    assert!(
        warning("xllcorner 0 yllcorner 0 cellsize 250")
            .contains("x = [0, 500], y = [0, 500], and it is stretched")
    );
    assert!(warning("xllcenter 0 yllcenter 0 cellsize 0.5").contains("[-0.25, 0.75], and it is moved"));
    let (nodal, warnings) = map("xllcenter 0 yllcenter 0 cellsize 1").load(&[1, 1]);
    assert_eq!((nodal.location, warnings.len()), (Nodes, 0));
    assert_eq!(map("xllcorner 0 yllcorner 0 cellsize 0.5").load(&[1, 1]).0.location, Cells);
}

#[test]
fn faults_are_refused_with_a_remedy() {
    for (from, to, part) in [
        ("5 6", "5", "it has 5 values, but ncols 3 and nrows 2 need 6"),
        ("5 6", "5 6 7", "it has 7 values"),
        ("1 2 3\n4 5 6", "", "it has 0 values"),
        ("5 6", "5 six", "line 8, column 3"),
        ("1 2 3", "1.O 2 3", "line 7, column 1"),
        ("dy 0.5\n", "", "no dy or cellsize"),
        ("dy 0.5", "dy -1", "give a number above 0"),
        ("dy 0.5", "dy 1e308", "no finite extent"),
        ("dy 0.5", "dy 0.5\nrotation 30", "\"rotation\""),
        ("nrows 2", "nrows 2.5", "line 2, column 2: nrows is \"2.5\""),
        ("nrows 2", "nrows 2\nNROWS 3", "nrows twice"),
        ("nrows 2", "nrows 1e14", "impossibly large"),
    ] {
        Case::new(format!("{HEADER}1 2 3\n4 5 6").replace(from, to)).assert_refused(&[3, 2], &[part]);
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_grid_survives_any_wrapping(width in 1..7usize, height in 1..7usize, wrap in 1..9usize, seed: u64) {
        let values = noise(seed, width * height);
        let from_top: Vec<String> = values.rchunks(width).flatten().map(f64::to_string).collect();
        let body: String = from_top.chunks(wrap).map(|line| line.join(" ") + "\n").collect();
        let text = format!("ncols {width}\nnrows {height}\nxllcorner 0\nyllcorner 0\ncellsize 1\n{body}");
        prop_assert_eq!(Case::new(text).values(&[width, height]), values);
    }

    #[test]
    fn a_changed_header_never_turns_the_map_over(place in 0..HEADER.len(), slip in "[a-z0-9 \n.-]") {
        let mut text = format!("{HEADER}1.5 2 3\n4 5 6");
        text.replace_range(place..=place, &slip);
        match load(&Case::new(text).source, &slab(&[3, 2])) {
            Ok(field) => prop_assert_eq!(sampled(&field, &slab(&[3, 2]), Cells), UPRIGHT),
            Err(error) => prop_assert_eq!(error.exit_status(), 2),
        }
    }
}
