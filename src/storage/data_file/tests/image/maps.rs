//! GeoTIFF's tags, and the files beside an image or an ESRI grid.

use super::*;

/// 3 x 2 cells, from the bottom.
const MAP: [f64; 6] = [1., 2., 3., 4., 5., 6.];
const FROM_TOP: [f64; 6] = [4., 5., 6., 1., 2., 3.];
const SOUTH_UP: &str = "0.3333333\r\n0\r\n0\r\n0.5\r\n0.1666667\r\n0.25\r\n";
const GDAL_METADATA: Tag = Tag::Unknown(42112);

/// With the numbers in GDAL's order.
fn transformed(tiff: Tiff, [x, a, b, y, d, e]: [f64; 6]) -> Tiff {
    let matrix = vec![a, b, 0., x, d, e, 0., y, 0., 0., 0., 0., 0., 0., 0., 1.];
    tiff.with(Tag::ModelTransformationTag, Value::Doubles(matrix))
}

fn band(content: &str) -> String {
    format!("<PAMDataset><PAMRasterBand band=\"1\">{content}</PAMRasterBand></PAMDataset>")
}

#[test]
fn every_way_to_lie_along_the_axes_is_read_from_tags_aux_xml_or_a_world_file() {
    for [is_swapped, from_east, from_north] in (0..8).map(|bits| [1, 2, 4].map(|bit| bits & bit != 0)) {
        let cell = |place: usize| {
            MAP[if from_north { 1 - place / 3 } else { place / 3 } * 3
                + if from_east { 2 - place % 3 } else { place % 3 }]
        };
        let pixels: Vec<f64> = (0..6).map(cell).collect();
        let [x, y] = [from_east, from_north].map(f64::from);
        let (dx, dy) = ((1.0 - 2.0 * x) / 3.0, (1.0 - 2.0 * y) / 2.0);
        let (tiff, pixels, [a, b, d, e]) = match is_swapped {
            true => (Tiff::new([2, 3]), transposed(&pixels, &[3, 2]), [1e-17, dx, dy, 0.0]),
            false => (Tiff::new([3, 2]), pixels, [dx, 1e-17, 0.0, dy]),
        };
        let plain = || Case::new(tiff.write(&pixels));
        let xml =
            format!("<PAMDataset><GeoTransform>{x}, {a}, {b}, {y}, {d}, {e}</GeoTransform></PAMDataset>");
        for case in [
            Case::new(transformed(tiff.clone(), [x, a, b, y, d, e]).write(&pixels)),
            plain().beside("k.aux.xml", xml),
            plain().beside("k.wld", format!("{a}\n{d}\n{b}\n{e}\n{}\n{}", x + dx / 2.0, y + dy / 2.0)),
        ] {
            assert_eq!(case.values(&[3, 2]), MAP);
            assert_eq!(case.load(&[3, 2]).1, [""; 0]);
        }
    }
}

#[test]
fn a_rotated_map_is_refused_and_control_points_get_a_warning() {
    let rotated = transformed(square(), [0.0, 0.4, 0.3, 1.0, 0.3, -0.4]);
    Case::new(rotated.write(&[1.0; 4])).assert_refused(&[2, 2], &["rotated", "36.870 degrees", "gdalwarp"]);
    let pinned = square().with(Tag::ModelTiepointTag, Value::Doubles(vec![1.0; 18]));
    assert!(Case::new(pinned.write(&[1.0; 4])).load(&[2, 2]).1[0].contains("control points"));
}

#[test]
fn a_geotiffs_extent_is_compared_with_the_domain() {
    let warnings = |top: f64| {
        let map = square()
            .with(Tag::ModelPixelScaleTag, Value::Doubles(vec![0.5, 0.5, 0.0]))
            .with(Tag::ModelTiepointTag, Value::Doubles(vec![0.0, 0.0, 0.0, 0.0, top, 0.0]));
        Case::new(map.write(&STACK[..4])).load(&[2, 2]).1.concat()
    };
    assert_eq!(warnings(1.0), "");
    assert!(warnings(7.0).contains("y = [6, 7], and it is moved"));
}

#[test]
fn a_world_file_has_any_usual_name_and_yields_to_the_tags() {
    let image = || Case::new(Tiff::new([3, 2]).write(&MAP));
    for (name, world) in [
        ("k.tif", "k.tfw"),
        ("k.tif", "k.tifw"),
        ("k.tiff", "k.tiffw"),
        ("k.TIF", "k.TFW"),
        ("k.tif.gz", "k.tfw"),
    ] {
        let case = if name.ends_with("gz") { image().gzipped() } else { image() };
        assert_eq!(case.renamed(name).beside(world, SOUTH_UP).values(&[3, 2]), MAP, "{world}");
    }
    assert_eq!(image().renamed("k.tif").beside("k.pgw", SOUTH_UP).values(&[3, 2]), FROM_TOP);
    image().beside("k.wld", "1 0 0").assert_refused(&[3, 2], &["k.wld", "six numbers"]);

    let north_up = transformed(Tiff::new([3, 2]), [0.0, 1.0 / 3.0, 0.0, 1.0, 0.0, -0.5]);
    let both = Case::new(north_up.write(&FROM_TOP)).beside("k.wld", SOUTH_UP);
    assert_eq!(both.values(&[3, 2]), MAP);
    assert!(both.load(&[3, 2]).1[0].contains("not as k.wld does"));
}

#[test]
fn files_beside_a_tiff_or_an_esri_grid_mark_and_scale_its_pixels() {
    let tiff = Tiff::new([3, 2]).write(&FROM_TOP);
    let esri = b"ncols 3\nnrows 2\ncellsize 1\n4 5\n6 1\n2 3".to_vec();
    let mask = Tiff { compression: 8, ..Tiff::new([3, 2]) }.write(&[255., 0., 255., 255., 255., 255.]);
    let xml = band("<NoDataValue>2.0E+00</NoDataValue><Offset>10</Offset><Scale>0.5</Scale>");
    for file in [tiff, esri] {
        let plain = || Case::new(&file);
        for case in [plain(), plain().gzipped().renamed("k.gz")] {
            let case = case.beside("k.aux.xml", &xml).beside("k.msk", &mask);
            case.assert_refused(&[3, 2], &["[0, 1]", "`missing`"]);
            assert_eq!(case.missing(-1.0).values(&[3, 2]), [10.5, -1.0, 11.5, 12.0, -1.0, 13.0]);
        }
        plain().beside("k.aux.xml", &xml[..40]).assert_refused(&[3, 2], &["k.aux.xml", "remove"]);
        plain().beside("k.aux.xml", band("<Scale>big</Scale>")).assert_refused(&[3, 2], &["its Scale"]);
        plain().beside("k.msk", square().write(&[1.0; 4])).assert_refused(&[3, 2], &["k.msk", "2 x 2"]);
    }
}

#[test]
fn gdals_own_scale_and_mask_are_applied() {
    let item = r#"<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.5</Item></GDALMetadata>"#;
    let tiff =
        square().with(GDAL_METADATA, Value::Text(item.into())).with_on(1, Tag::NewSubfileType, integer(4));
    let case = Case::new(tiff.write(&[1., 2., 3., 4., 1., 0., 1., 1.])).missing(9.0);
    assert_eq!(case.values(&[2, 2]), [1.5, 2.0, 0.5, 9.0]);
    assert!(case.load(&[2, 2]).1[0].contains("0 + 0.5 * pixel"));
}
