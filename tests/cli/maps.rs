//! Images, maps, gzipped files and missing values.

use std::io::{Cursor, Write};

use flate2::write::GzEncoder;
use tiff::encoder::{TiffEncoder, colortype::Gray16};

use crate::support::{Case, assert_same_bits};

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn tiff([width, height]: [usize; 2], pixels: &[u16]) -> Vec<u8> {
    let mut file = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut file).unwrap();
    for page in pixels.chunks(width * height) {
        encoder.write_image::<Gray16>(width as u32, height as u32, page).unwrap();
    }
    file.into_inner()
}

fn lines<'p>(rows: impl Iterator<Item = &'p [u16]>) -> String {
    rows.map(|row| row.iter().map(|pixel| format!("{pixel} ")).collect::<String>() + "\n").collect()
}

/// The page is large enough for each of the ranks to read a part.
#[test]
fn an_image_and_a_map_give_the_bits_of_the_matrix_upside_down() {
    let case = Case::new("grid.cells = [512, 400]\nfields.k.file = 'k.txt'\nequation.source = 'k'");
    let pixels: Vec<u16> = (0..512 * 400).map(|place| (place % 60013) as u16).collect();
    let header = "ncols 512\nnrows 400\nxllcorner 0\nyllcorner 0\ndx 0.001953125\ndy 0.0025\n";
    case.write("k.txt", lines(pixels.rchunks(512)));
    case.write("k.tif", tiff([512, 400], &pixels));
    case.write("k.asc.gz", gzip(header.to_owned() + &lines(pixels.chunks(512))));
    let reference = case.on(1).solve();
    // Its rows run south, and follow one another to the west.
    let turned: Vec<u16> =
        (0..512 * 400).map(|place| pixels[place % 400 * 512 + 511 - place / 400]).collect();
    case.write("turned.tif", tiff([400, 512], &turned));
    case.write("turned.tfw", "0\n-0.0025\n-0.001953125\n0\n0.9990234375\n0.99875\n");
    assert_same_bits(&case.on(3).set("fields.k.file=turned.tif").solve(), &reference);
    for source in ["fields.k.file=k.tif", "fields.k.file=k.asc.gz"] {
        assert_same_bits(&case.on(3).set(source).solve(), &reference);
        for check in [case.on(2).arg("--check"), case.on(1).arg("--check").arg("--ranks=64")] {
            let check = check.set(source).solve();
            check.assert_no_warning();
            assert!(check.stdout.contains("the first row is the top, at y_max"), "{check}");
        }
    }
}

#[test]
fn a_stack_is_shared_between_ranks_and_its_damage_is_named_once() {
    let case = Case::new("grid.cells = [4, 6, 5]\nfields.k.file = 'k.tif'\nequation.source = 'k'");
    let pixels: Vec<u16> = (0..120).collect();
    let stack = tiff([4, 6], &pixels);
    case.write("k.tif", &stack);
    case.write("k.gz", gzip(lines(pixels.chunks(24).flat_map(|page| page.rchunks(4)))));
    let text = case.on(2).set_all(&["fields.k.file=k.gz", "fields.k.shape=[4,6,5]"]).solve();
    assert_same_bits(&case.on(3).solve(), &text);
    case.write("k.tif.gz", gzip(&stack));
    assert_same_bits(&case.on(3).set("fields.k.file=k.tif.gz").solve(), &text);
    case.write("k.tif", &stack[..stack.len() / 2]);
    case.on(3).ends_with(2).assert_error(&["k.tif", "cut short"]);
}

#[test]
fn missing_is_required_shown_and_noticed_by_a_restart() {
    let case =
        Case::new("grid.cells = [8, 8]\nparameters.low = 1\nfields.k.file = 'k.asc'\nequation.source = 'k'");
    case.write(
        "k.asc",
        "ncols 2\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 10\nNODATA_value -1\n1 -1\n3 4\n",
    );
    case.on(3).ends_with(2).assert_error(&["k.asc", "line 7, column 2", "`missing`"]);
    let job = || case.on(2).set("fields.k.missing=low/2");
    let check = job().arg("--check").solve();
    assert!(check.stdout.contains("missing values: 1 of 4, taken as 0.5"), "{check}");
    let solved = job().solve();
    assert_eq!(solved.log.matches("its own extent is x = [0, 20]").count(), 1, "{solved}");
    job()
        .restart()
        .set("parameters.low=3")
        .ends_with(2)
        .assert_error(&["fields.k.missing (was 0.5, now 1.5)"]);
}
