//! What the first page's tags say of where the pixels lie, and what they stand for.

use roxmltree::Document;
use tiff::tags::Tag;

use super::description::ImageJCalibration;
use super::directory::Tags;
use super::page::Page;
use crate::storage::data_file::binary::Kind;
use crate::storage::data_file::raster::{Annotations, CONTROL_POINTS, Calibration, Transform};
use crate::storage::data_file::{Notes, Reading};

/// The entry of GeoTIFF's keys which says that coordinates are those of a pixel's centre, not its corner.
const PIXEL_IS_POINT: [u64; 4] = [1025, 0, 1, 2];

const GDAL_METADATA: Tag = Tag::Unknown(42112);

pub fn read(tags: &mut Tags, page: &Page, notes: &mut Notes) -> Reading<Annotations> {
    let orientation = match tags.integer(Tag::Orientation, 1)? {
        0 | 1 => None,
        turned @ 2..=8 => Some(turned),
        other => return Err(format!("its Orientation tag, {other}, has no meaning; save it upright")),
    };
    let no_data = match tags.text(Tag::GdalNodata)?.trim() {
        "" => None,
        text => {
            let marker = text.replace(',', ".").parse().ok().map(f64::to_bits);
            notes.warnings.extend(marker.is_none().then(|| {
                format!(
                    "its no-data value, {text:.40}, is no number and marks nothing; \
                     set it with gdal_translate -a_nodata"
                )
            }));
            marker
        }
    };
    let by_imagej = imagej_calibration(&tags.text(Tag::ImageDescription)?, page, notes);
    Ok(Annotations {
        transform: transform(tags, notes)?,
        cell_size: None,
        orientation,
        no_data,
        calibration: gdal_calibration(&tags.text(GDAL_METADATA)?, notes)?.or(by_imagej),
    })
}

fn transform(tags: &mut Tags, notes: &mut Notes) -> Reading<Option<Transform>> {
    let [scale, tie, matrix] = [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag, Tag::ModelTransformationTag]
        .map(|tag| tags.floats(tag));
    let (origin, steps) = match (&scale[..], &tie[..], &matrix[..]) {
        (&[dx, dy, ..], &[column, row, _, x, y, _, ..], _) if dx != 0.0 && dy != 0.0 => {
            ([x - column * dx, y + row * dy], [[dx, 0.0], [0.0, -dy]])
        }
        (.., &[a, b, _, x, d, e, _, y, ..]) => ([x, y], [[a, d], [b, e]]),
        _ => {
            notes.warnings.extend((tie.len() > 6).then(|| CONTROL_POINTS.into()));
            return Ok(None);
        }
    };
    let is_point = tags.integers(Tag::GeoKeyDirectoryTag)?.chunks(4).any(|key| key == PIXEL_IS_POINT);
    Ok(if is_point { Transform::from_centre(origin, steps) } else { Transform::new(origin, steps) })
}

fn gdal_calibration(xml: &str, notes: &mut Notes) -> Reading<Option<Calibration>> {
    if !xml.contains("role=") {
        return Ok(None);
    }
    let unsound =
        || "its GDAL metadata, which may scale its pixels, cannot be read; save it again".to_owned();
    let document = Document::parse(xml).map_err(|_| unsound())?;
    let item = |role: &str, default: f64| {
        let item = document.descendants().find(|node| node.attribute("role") == Some(role));
        let number = item.map_or(Some(default), |item| item.text()?.trim().parse().ok());
        number.filter(|number| number.is_finite()).ok_or_else(unsound)
    };
    let (offset, scale) = (item("offset", 0.0)?, item("scale", 1.0)?);
    if [offset, scale] == [0.0, 1.0] {
        return Ok(None);
    }
    // GDAL's own readers leave this to the caller, as earlier releases did, so a formula may well repeat it.
    notes.warnings.push(format!(
        "GDAL's scale and offset are applied, so the field is {offset} + {scale} * pixel; no formula should apply them again"
    ));
    Ok(Some(Calibration { offset, scale, origin: "GDAL".into() }))
}

fn imagej_calibration(description: &str, page: &Page, notes: &mut Notes) -> Option<Calibration> {
    match ImageJCalibration::parse(description)? {
        // ImageJ calibrates only 8 and 16 bits. It holds signed pixels with 32768 added, and calibrates those.
        ImageJCalibration::Line { offset, scale } if page.kind != Kind::Float && page.bits <= 16 => {
            let shift = if (page.kind, page.bits) == (Kind::Signed, 16) { 32768.0 } else { 0.0 };
            Some(Calibration { offset: offset + scale * shift, scale, origin: "ImageJ".into() })
        }
        _ => {
            notes.warnings.push(
                "its pixels are read without ImageJ's calibration, which is a curve or does not fit their type; \
                 apply it in a formula if it holds"
                    .into(),
            );
            None
        }
    }
}
