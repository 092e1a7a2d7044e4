//! Files with several arrays, with planes out of order, or with fewer pages than they describe.

use super::*;

fn ome(images: &[(&str, usize, &str)]) -> Tiff {
    let image = |(name, slices, planes): &(&str, usize, &str)| {
        format!(
            r#"<Image Name="{name}"><Pixels DimensionOrder="XYCZT" SizeC="1" SizeT="1" SizeZ="{slices}">{planes}</Pixels></Image>"#
        )
    };
    square().described(&format!(r#"<OME UUID="here">{}</OME>"#, images.iter().map(image).collect::<String>()))
}

#[test]
fn several_series_are_refused_unless_one_is_chosen_or_shape_joins_them() {
    let shaped = |text: &str| Value::Text(text.into());
    let by_tifffile = square()
        .with_on(0, Tag::ImageDescription, shaped(r#"{"shape": [3, 2, 2], "name": "grey"}"#))
        .with_on(3, Tag::ImageDescription, shaped(r#"{"shape": [3, 2, 2], "name": "labels"}"#));
    let by_ome = ome(&[
        ("grey", 3, r#"<TiffData IFD="0" PlaneCount="3"/>"#),
        ("labels", 3, r#"<TiffData IFD="3" PlaneCount="3"/>"#),
    ]);
    for tiff in [by_tifffile, by_ome] {
        let case = || Case::new(tiff.write(&[[0.0; 12], STACK].concat()));
        case().assert_refused(&[2, 2, 6], &["2 series", "`dataset`", "\"labels\" (3 pages)"]);
        case().shape(&[2, 2, 3]).assert_refused(&[2, 2, 3], &["2 series"]);
        case().dataset("2").assert_refused(&[2, 2, 3], &["no series \"2\""]);
        for name in ["labels", "1"] {
            assert_eq!(case().dataset(name).values(&[2, 2, 3]), UPRIGHT);
        }
        assert_eq!(case().shape(&[2, 2, 6]).values(&[2, 2, 6]), [[0.0; 12], UPRIGHT].concat());
    }
}

#[test]
fn series_behind_one_directory_each_are_told_apart() {
    let tiff = Tiff { directories: 2, ..square() }.described(r#"{"shape": [3, 2, 2], "truncated": true}"#);
    // The second directory points past the header and the first three pages.
    let tiff = tiff.with_on(1, Tag::StripOffsets, integer(8 + 12));
    let case = || Case::new(tiff.write(&[[0.0; 12], STACK].concat()));
    case().assert_refused(&[2, 2, 3], &["2 series"]);
    assert_eq!(case().dataset("1").values(&[2, 2, 3]), UPRIGHT);
}

#[test]
fn slices_that_were_appended_one_by_one_are_a_stack() {
    let text = r#"{"shape": [2, 2]}"#;
    for tiff in
        [square().described(text), square().with_on(0, Tag::ImageDescription, Value::Text(text.into()))]
    {
        assert_eq!(Case::new(tiff.write(&STACK)).values(&[2, 2, 3]), UPRIGHT);
    }
}

#[test]
fn omes_planes_are_found_on_any_pages_of_this_file() {
    let plane = |page: usize, slice: usize, file: &str| {
        format!(r#"<TiffData IFD="{page}" FirstZ="{slice}"><UUID>{file}</UUID></TiffData>"#)
    };
    let pages = [&STACK[8..], &STACK[..8]].concat();
    let shuffled = plane(0, 2, "here") + &plane(1, 0, "here") + &plane(2, 1, "here");
    let elsewhere = plane(0, 3, "there");
    let case = Case::new(ome(&[("other", 4, &elsewhere), ("k", 3, &shuffled)]).write(&pages));
    assert_eq!(case.values(&[2, 2, 3]), UPRIGHT);
    Case::new(ome(&[("k", 4, &(shuffled + &elsewhere))]).write(&pages))
        .assert_refused(&[2, 2, 3], &["3 of the 4 pages", "in one file"]);
    assert!(Case::new(square().described("<OME").write(&STACK)).load(&[2, 2, 3]).1[0].contains("OME"));
}

#[test]
fn one_slice_of_a_stack_is_an_image_and_several_need_a_shape() {
    // The page is larger than its tags, as in any real file.
    let (size, values) = ([20, 20], pixels((1, 8), 2, 400));
    for text in ["ImageJ=1.54f\nimages=6\nchannels=2\nslices=3\n", r#"{"shape": [5, 20, 20]}"#] {
        for compression in [1, 5] {
            let case = Case::new(Tiff { compression, ..Tiff::new(size) }.described(text).write(&values));
            assert_eq!(case.values(&size), from_top(&values, size));
            assert!(case.remarks(&size).contains("saved from a stack"));
        }
    }
    let part = || Case::new(square().described("ImageJ=1.54f\nimages=5\nslices=5\n").write(&STACK));
    part().assert_refused(&[2, 2, 3], &["3 of the 5 pages", "`shape`"]);
    assert_eq!(part().shape(&[2, 2, 3]).values(&[2, 2, 3]), UPRIGHT);
}

#[test]
fn axes_that_are_labelled_in_another_order_need_transpose() {
    let case = || Case::new(square().described(r#"{"shape": [3, 2, 2], "axes": "XYZ"}"#).write(&STACK));
    case().assert_refused(&[2, 2, 3], &["XYZ", "`transpose`"]);
    assert_eq!(case().transpose(true).values(&[3, 2, 2]), transposed(&UPRIGHT, &[2, 2, 3]));
}
