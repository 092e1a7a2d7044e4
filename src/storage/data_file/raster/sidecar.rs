//! What GDAL and ArcGIS keep in files beside an image or a map.

use std::ffi::{OsStr, OsString};
use std::fs;
use std::path::{Path, PathBuf};

use roxmltree::{Document, Node};
use serde::{Deserialize, Serialize};

use super::{CONTROL_POINTS, Transform};
use crate::storage::data_file::{Notes, Reading};

/// Far more than the statistics and histograms of any `.aux.xml` take.
const MOST_BYTES: u64 = 1 << 28;

/// Each part comes after the name of its file.
#[derive(Default, Serialize, Deserialize)]
pub struct Sidecars {
    pub auxiliary: Option<(String, Auxiliary)>,
    pub world: Option<(String, Transform)>,
    pub mask: Option<(String, OsString)>,
    pub notes: Notes,
}

/// What an `.aux.xml` says of the first band.
#[derive(Default, Serialize, Deserialize)]
pub struct Auxiliary {
    pub transform: Option<Transform>,
    /// The bits of the pixel that means "no data".
    pub no_data: Option<u64>,
    /// The offset and the scale.
    pub calibration: Option<[f64; 2]>,
}

impl Sidecars {
    /// Those of a gzipped file may be named after it with or without its `.gz`.
    pub fn find(path: &Path, usual_extension: &str) -> Reading<Self> {
        let is_packed = path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("gz"));
        let unpacked = if is_packed { path.with_extension("") } else { path.into() };
        let appended = |extension: &str| first_file([path, &unpacked], &[extension.into()]);
        let own_extension = unpacked.extension().and_then(OsStr::to_str).unwrap_or(usual_extension);
        let world_extensions: Vec<String> = [own_extension, usual_extension]
            .into_iter()
            .flat_map(world_extensions)
            .chain(["wld".into()])
            .collect();
        let world = first_file([&unpacked.with_extension(""), &unpacked], &world_extensions);

        let mut notes = Notes::default();
        let auxiliary = appended("aux.xml").map(|path| parse(&path, |text| auxiliary(text, &mut notes)));
        Ok(Self {
            auxiliary: auxiliary.transpose()?,
            world: world.map(|path| parse(&path, world_file)).transpose()?,
            mask: appended("msk").map(|path| (name(&path), path.into())),
            notes,
        })
    }
}

/// Such as `tfw` and `tifw` for `tif`.
fn world_extensions(extension: &str) -> [String; 2] {
    let ends: String = extension.chars().take(1).chain(extension.chars().last()).collect();
    [ends, extension.into()].map(|start| start.to_lowercase() + "w")
}

/// The first file whose name is one of the `stems` with one of the `extensions`, in lower or upper case.
fn first_file(stems: [&Path; 2], extensions: &[String]) -> Option<PathBuf> {
    let extensions = extensions.iter().flat_map(|extension| [extension.clone(), extension.to_uppercase()]);
    let named =
        |extension: String| stems.map(|stem| [stem.as_os_str(), extension.as_ref()].join(OsStr::new(".")));
    extensions.flat_map(named).map(PathBuf::from).find(|path| path.is_file())
}

fn name(path: &Path) -> String {
    path.file_name().unwrap_or_default().to_string_lossy().into()
}

fn parse<T>(path: &Path, parser: impl FnOnce(&str) -> Reading<T>) -> Reading<(String, T)> {
    let text = match fs::metadata(path) {
        Ok(metadata) if metadata.len() > MOST_BYTES => Err("it is too large".to_owned()),
        _ => fs::read(path).map_err(|error| error.to_string()).and_then(|bytes| crate::text::decode(&bytes)),
    };
    match text.and_then(|text| parser(&text)) {
        Ok(parsed) => Ok((name(path), parsed)),
        Err(reason) => {
            Err(format!("{} beside it cannot be read ({reason}); correct or remove that file", name(path)))
        }
    }
}

/// Six numbers: the steps along a row and down a column, and the centre of the first pixel.
fn world_file(text: &str) -> Reading<Transform> {
    let number = |word: &str| word.replace(',', ".").parse().ok();
    let numbers: Vec<f64> = text.split_whitespace().map_while(number).collect();
    let transform = match numbers[..] {
        [a, d, b, e, x, y, ..] => Transform::from_centre([x, y], [[a, d], [b, e]]),
        _ => None,
    };
    transform.ok_or_else(|| "a world file has six numbers, and pixels of some size".into())
}

fn auxiliary(text: &str, notes: &mut Notes) -> Reading<Auxiliary> {
    if text.trim().is_empty() {
        return Ok(Auxiliary::default());
    }
    let document = Document::parse(text.trim_start()).map_err(|error| error.to_string())?;
    let root = document.root_element();
    let is_first_band =
        |node: &Node| node.has_tag_name("PAMRasterBand") && node.attribute("band").unwrap_or("1") == "1";
    let band = root.children().find(is_first_band);
    let [no_data, offset, scale] = ["NoDataValue", "Offset", "Scale"].map(|name| numbers::<1>(band, name));
    let calibration = match (offset?, scale?) {
        (None, None) => None,
        (offset, scale) => Some([offset.unwrap_or([0.0])[0], scale.unwrap_or([1.0])[0]]),
    };
    if calibration.is_some_and(|calibration| calibration.iter().any(|number| !number.is_finite())) {
        return Err("its Offset or Scale is not finite".into());
    }
    let transform = numbers(Some(root), "GeoTransform")?.map(|[x, a, b, y, d, e]| {
        Transform::new([x, y], [[a, d], [b, e]]).ok_or("its GeoTransform is singular")
    });
    let has_points = root.descendants().any(|node| matches!(node.tag_name().name(), "GCP" | "SourceGCPs"));
    notes.warnings.extend((has_points && transform.is_none()).then(|| CONTROL_POINTS.into()));
    Ok(Auxiliary {
        transform: transform.transpose()?,
        no_data: no_data?.map(|[it]| it.to_bits()),
        calibration,
    })
}

/// Those in the child of this `name`, if there is one.
fn numbers<const N: usize>(parent: Option<Node>, name: &str) -> Reading<Option<[f64; N]>> {
    let Some(child) = parent.and_then(|parent| parent.children().find(|node| node.has_tag_name(name))) else {
        return Ok(None);
    };
    let words = child.text().unwrap_or_default().split(',');
    let numbers: Option<Vec<f64>> = words.map(|word| word.trim().parse().ok()).collect();
    let numbers = numbers.and_then(|numbers| numbers.try_into().ok());
    numbers.map(Some).ok_or_else(|| format!("its {name} is not as GDAL writes it"))
}
