mod maps;
mod series;
mod writer;

use tiff::tags::Tag;

use super::*;
use writer::{Tiff, Value};

const COMPRESSIONS: [usize; 6] = [1, 5, 8, 32773, 34925, 50000];
const TYPES: [(usize, usize); 11] =
    [(1, 1), (1, 4), (1, 12), (1, 8), (1, 16), (1, 32), (2, 8), (2, 16), (2, 32), (3, 32), (3, 64)];
/// Three pages of 2 x 2 pixels, and the same the right way up.
const STACK: [f64; 12] = [1., 2., 3., 4., 5., 6., 7., 8., 9., 10., 11., 12.];
const UPRIGHT: [f64; 12] = [3., 4., 1., 2., 7., 8., 5., 6., 11., 12., 9., 10.];

fn square() -> Tiff {
    Tiff::new([2, 2])
}

fn integer(value: u64) -> Value {
    Value::Integers(vec![value])
}

/// Values all over the range of a type, by page from the bottom.
fn pixels((format, bits): (usize, usize), seed: u64, count: usize) -> Vec<f64> {
    let half = 2f64.powi(bits as i32 - 1);
    let pixel = |value: f64| match format {
        1 => ((value + 1.0) * half).floor(),
        2 => (value * half).floor(),
        _ => f64::from(value as f32),
    };
    noise(seed, count).into_iter().map(pixel).collect()
}

fn from_top(values: &[f64], [width, height]: [usize; 2]) -> Vec<f64> {
    values.chunks(width * height).flat_map(|page| page.rchunks(width).flatten()).copied().collect()
}

#[test]
fn the_first_row_is_the_top_and_the_first_page_the_bottom() {
    assert_eq!(Case::new(square().write(&STACK)).values(&[2, 2, 3]), UPRIGHT);
    assert_eq!(Case::new(square().write(&STACK[..4])).transpose(true).values(&[2, 2]), [3., 1., 4., 2.]);
}

#[test]
fn every_orientation_lies_as_a_viewer_shows_it() {
    // The picture has 1 2 3 above 4 5 6.
    let stored = [
        [1., 2., 3., 4., 5., 6.],
        [3., 2., 1., 6., 5., 4.],
        [6., 5., 4., 3., 2., 1.],
        [4., 5., 6., 1., 2., 3.],
        [1., 4., 2., 5., 3., 6.],
        [3., 6., 2., 5., 1., 4.],
        [6., 3., 5., 2., 4., 1.],
        [4., 1., 5., 2., 6., 3.],
    ];
    for (pixels, orientation) in stored.into_iter().zip(1..) {
        let tiff = Tiff::new(if orientation <= 4 { [3, 2] } else { [2, 3] })
            .with(Tag::Orientation, integer(orientation));
        assert_eq!(Case::new(tiff.write(&pixels.repeat(2))).values(&[3, 2, 2]), stored[3].repeat(2));
    }
}

#[test]
fn a_gzipped_stack_is_read() {
    assert_eq!(Case::new(square().write(&STACK)).gzipped().values(&[2, 2, 3]), UPRIGHT);
}

#[test]
fn a_predictor_applies_to_packbits_only_in_tifffiles_own_files() {
    let software = || (Tag::Software, Value::Text("tifffile.py".into()));
    let packed = Tiff { compression: 32773, extra: vec![software()], ..square() };
    let copied = Case::new(packed.clone().with(Tag::Predictor, integer(2)).write(&STACK[..4]));
    assert_eq!(copied.values(&[2, 2]), UPRIGHT[..4]);
    assert!(copied.load(&[2, 2]).1[0].contains("predictor"));

    // tifffile puts the directory first. Here it overwrites a page of padding, which has no directory.
    let mut file = Tiff { predictor: 2, ..packed }.write(&[&[0.0; 160][..], &STACK[..4]].concat());
    let last = file[file.len() - (2 + 12 * 13 + 4)..].to_vec();
    file[8..][..last.len()].copy_from_slice(&last);
    file[4..8].copy_from_slice(&8u32.to_le_bytes());
    assert_eq!(Case::new(file).values(&[2, 2]), UPRIGHT[..4]);
}

#[test]
fn palettes_and_inverted_greys_give_the_stored_number() {
    for interpretation in [0, 3] {
        let image = square().with(Tag::PhotometricInterpretation, integer(interpretation));
        assert_eq!(Case::new(image.write(&STACK)).values(&[2, 2, 3]), UPRIGHT);
    }
}

#[test]
fn a_contiguous_stack_needs_only_one_directory() {
    for text in ["ImageJ=1.54f\nimages=3\nslices=3\nunit=µm\n", r#"{"shape": [3, 2, 2], "truncated": true}"#]
    {
        let stack = Tiff { directories: 1, is_big_endian: true, ..square() };
        assert_eq!(Case::new(stack.described(text).write(&STACK)).values(&[2, 2, 3]), UPRIGHT);
    }
    let short = Tiff { directories: 1, ..square() }.described("ImageJ=1.54f\nimages=300\n");
    Case::new(short.write(&STACK)).assert_refused(&[2, 2, 3], &["cut short", "of the 300 pages"]);
}

#[test]
fn channels_must_be_equal_unless_they_are_the_only_way_to_a_stack() {
    let channels = square().described("ImageJ=1.11a\nimages=3\nchannels=3\n");
    Case::new(channels.write(&STACK)).assert_refused(&[2, 2], &["channels that differ", "Split Channels"]);
    assert_eq!(Case::new(channels.write(&STACK[..4].repeat(3))).values(&[2, 2]), UPRIGHT[..4]);
    assert!(Case::new(channels.write(&STACK)).load(&[2, 2, 3]).1[0].contains("read as slices"));
    Case::new(Tiff { samples: 3, ..square() }.write(&STACK)).assert_refused(&[2, 2], &["colours"]);

    let interleaved: Vec<f64> = STACK.chunks(4).flat_map(|page| page.repeat(2)).collect();
    let imagej = square().described("ImageJ=1.54f\nimages=6\nchannels=2\nslices=3\n");
    let ome = square().described(
        r#"<OME><Image><Pixels DimensionOrder="XYZCT" SizeC="2" SizeT="1" SizeZ="3"/></Image></OME>"#,
    );
    for (stack, equal, unequal) in
        [(imagej, &interleaved, &STACK.repeat(2)), (ome, &STACK.repeat(2), &interleaved)]
    {
        assert_eq!(Case::new(stack.write(equal)).values(&[2, 2, 3]), UPRIGHT);
        Case::new(stack.write(unequal)).assert_refused(&[2, 2, 3], &["channels that differ"]);
    }
}

#[test]
fn transparent_and_nodata_pixels_are_missing() {
    let alpha = Tiff { samples: 2, ..square() }.with(Tag::ExtraSamples, integer(2));
    let marked = square().with(Tag::GdalNodata, Value::Text("9".into()));
    for file in [alpha.write(&[1., 255., 9., 0., 3., 255., 4., 255.]), marked.write(&[1., 9., 3., 4.])] {
        Case::new(&file).assert_refused(&[2, 2], &["[0, 1]", "`missing`"]);
        assert_eq!(Case::new(&file).missing(2.0).values(&[2, 2]), UPRIGHT[..4]);
    }
}

#[test]
fn imagejs_signed_images_are_calibrated() {
    for (format, pixel) in [(1, 32763.0), (2, -5.0)] {
        let signed = Tiff { format_and_bits: (format, 16), ..square() };
        let signed = signed.described("ImageJ=1.54f\ncf=0\nc0=-32768.0\nc1=1.0\n");
        assert_eq!(Case::new(signed.write(&[pixel; 4])).values(&[2, 2]), [-5.0; 4]);
    }
    let curved = square().described("ImageJ=1.54f\ncf=1\nc0=0\nc1=1\nc2=1\n");
    assert!(Case::new(curved.write(&[1.0; 4])).load(&[2, 2]).1[0].contains("without ImageJ's calibration"));
}

#[test]
fn three_slices_saved_as_colours_are_refused_with_the_remedy() {
    let tiff = Tiff { samples: 3, is_planar: true, ..square() };
    Case::new(tiff.write(&[1.0; 12])).assert_refused(&[2, 2, 3], &["3 colours", "minisblack"]);
}

#[test]
fn a_volume_in_one_page_is_refused_with_the_remedy() {
    let strips = Tiff { chunk: (None, 2), ..Tiff::new([2, 6]) };
    let volume = strips.with(Tag::ImageLength, integer(2)).with(Tag::Unknown(32997), integer(3));
    Case::new(volume.write(&STACK)).assert_refused(&[2, 2, 3], &["whole volume", "volumetric=True"]);
}

#[test]
fn forms_that_are_not_read_are_refused_with_a_remedy() {
    for (tag, value, part) in [
        (Tag::Compression, 7, "JPEG"),
        (Tag::SampleFormat, 6, "real numbers"),
        (Tag::BitsPerSample, 24, "24 bits"),
        (Tag::PhotometricInterpretation, 5, "colours"),
        (Tag::Orientation, 9, "Orientation"),
    ] {
        Case::new(square().with(tag, integer(value)).write(&STACK))
            .assert_refused(&[2, 2, 3], &[part, "save it"]);
    }
    let series = square().described("ImageJ=1.54f\nimages=6\nslices=3\nframes=2\n");
    Case::new(series.write(&STACK.repeat(2))).assert_refused(&[2, 2, 6], &["[2, 3, 2, 2]"]);
}

#[test]
fn a_file_that_is_cut_short_anywhere_is_refused() {
    let whole = Tiff { compression: 8, ..square() }.write(&STACK);
    for length in 4..whole.len() {
        Case::new(&whole[..length]).assert_refused(&[2, 2, 3], &["cut short"]);
    }
}

#[test]
fn the_pieces_of_a_large_page_are_read_apart_and_a_row_at_a_time() {
    let size = [300, 500];
    let values = pixels((1, 8), 1, 300 * 500);
    for (compression, chunk, pieces) in [(1, (None, 500), 3), (5, (None, 500), 1), (8, (Some(64), 128), 2)] {
        let case = Case::new(Tiff { compression, chunk, ..Tiff::new(size) }.write(&values));
        let array = open(&case.source, &slab(&size), &mut Notes::default()).unwrap();
        assert_eq!(array.pieces(), pieces);
        let mut seen = Vec::new();
        for piece in 0..pieces {
            let mut take = |start: usize, row: &[f64]| {
                assert_eq!((start, row.len()), (seen.len(), 300));
                seen.extend_from_slice(row);
            };
            array.read(piece..piece + 1, &mut take).unwrap();
        }
        assert!(seen == values);
    }
}

prop_compose! {
    fn any_form()(
        size in [1..20usize, 1..20usize],
        format_and_bits in prop::sample::select(&TYPES[..]),
        compression in prop::sample::select(&COMPRESSIONS[..]),
        chunk in (prop::option::of(1..24usize), 1..24usize),
        samples in prop::sample::select(&[1, 1, 3][..]),
        [predicts, is_planar, is_big_endian, is_big_tiff] in any::<[bool; 4]>(),
    ) -> Tiff {
        let predictor = match format_and_bits {
            (_, bits) if !predicts || matches!(compression, 1 | 32773) || bits % 8 != 0 => 1,
            (3, _) => 3,
            _ => 2,
        };
        let plain = Tiff::new(size);
        Tiff { samples, is_planar, format_and_bits, compression, predictor, chunk, is_big_endian, is_big_tiff, ..plain }
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn every_form_gives_the_field_of_the_same_array(form in any_form(), pages in 2..4usize, seed: u64) {
        let [width, height] = form.size;
        let (counts, values) = ([width, height, pages], pixels(form.format_and_bits, seed, width * height * pages));
        let grey = from_top(&values, form.size).into_iter().flat_map(|value| vec![value; form.samples]);
        let case = Case::new(form.write(&grey.collect::<Vec<_>>()));
        let array = npy::doubles(&[pages, height, width], false, &values);
        prop_assert_eq!(case.load(&counts).0.checksum(), array.load(&counts).0.checksum());
        prop_assert_eq!(case.values(&counts), values);
    }

    #[test]
    fn changed_bytes_are_read_or_refused(
        form in any_form(), changes in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4)
    ) {
        let [width, height] = form.size;
        let mut file = form.write(&vec![1.0; 2 * width * height * form.samples]);
        changes.iter().for_each(|(place, byte)| *place.get_mut(&mut file) = *byte);
        match load(&Case::new(file).source, &slab(&[width, height, 2])) {
            Ok(field) => prop_assert!(field.min.is_finite() && field.max.is_finite()),
            Err(error) => prop_assert_eq!(error.exit_status(), 2),
        }
    }
}
