//! Which way up a page is, and where it lies if it is a GeoTIFF map.

use tiff::tags::Tag;

use super::directory::Tags;
use crate::storage::data_file::Reading;
use crate::storage::data_file::extent::Span;

/// The entry of GeoTIFF's keys which says that coordinates are those of a pixel's centre, not its corner.
const PIXEL_IS_POINT: [u64; 4] = [1025, 0, 1, 2];

const GDAL_METADATA: Tag = Tag::Unknown(42112);

pub struct Georeference {
    pub is_top_first: bool,
    /// Along x and y, if it is a map.
    pub spans: Vec<Span>,
}

impl Georeference {
    pub fn read(tags: &mut Tags, counts: [usize; 2]) -> Reading<Self> {
        let is_top_first = match tags.integer(Tag::Orientation, 1)? {
            0 | 1 => true,
            4 => false,
            _ => return Err(TURNED.into()),
        };
        let [scale, tie, matrix] =
            [Tag::ModelPixelScaleTag, Tag::ModelTiepointTag, Tag::ModelTransformationTag]
                .map(|tag| tags.floats(tag));
        let (origin, step) = match (&scale[..], &tie[..], &matrix[..]) {
            (&[dx, dy, ..], &[column, row, _, x, y, _], _) => ([x - column * dx, y + row * dy], [dx, -dy]),
            (.., &[dx, 0.0, _, x, 0.0, dy, _, y, ..]) => ([x, y], [dx, dy]),
            _ => ([0.0; 2], [0.0; 2]),
        };
        if !step.iter().all(|step| step.is_normal()) {
            return Ok(Self { is_top_first, spans: Vec::new() });
        }
        if step[0] < 0.0 {
            return Err(TURNED.into());
        }
        let is_point = tags.integers(Tag::GeoKeyDirectoryTag)?.chunks(4).any(|key| key == PIXEL_IS_POINT);
        let span = |axis: usize| {
            let (cells, step) = (counts[axis], step[axis]);
            let edge = origin[axis] - if is_point { step / 2.0 } else { 0.0 };
            Span::new(edge.min(edge + cells as f64 * step), step.abs(), cells)
        };
        Ok(Self {
            is_top_first: step[1] < 0.0,
            spans: [0, 1].map(span).into_iter().collect::<Option<_>>().unwrap_or_default(),
        })
    }
}

/// A warning, if GDAL gives the pixels a scale or an offset. Its own readers return them without, too.
pub fn unapplied_scale(tags: &mut Tags) -> Reading<Option<String>> {
    let xml = tags.text(GDAL_METADATA)?;
    let item = |role: &str| -> Option<f64> {
        xml.split_once(&format!("role=\"{role}\""))?.1.split(['>', '<']).nth(1)?.trim().parse().ok()
    };
    let (scale, offset) = (item("scale").unwrap_or(1.0), item("offset").unwrap_or(0.0));
    Ok((scale != 1.0 || offset != 0.0).then(|| {
        format!("its pixels are read without GDAL's scale and offset; write {offset} + {scale} * the field in formulas")
    }))
}

const TURNED: &str =
    "its tags say that it is turned or mirrored; save it upright, with its first pixel at the top left";
