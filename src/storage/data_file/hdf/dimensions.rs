//! What a dataset's dimension scales say of its axes: NetCDF's dimensions and coordinate variables, by the CF conventions.

use hdf5::types::VarLenArray;
use hdf5::{Dataset, File, ObjectReference1, ReferencedObject};

use super::attribute::{text, texts};
use super::netcdf::Conventions;
use crate::storage::data_file::extent::Positions;
use crate::storage::data_file::stored::Dimension;
use crate::storage::data_file::{Notes, Reading};

/// The names, standard names and units that tell x, y and z, in lower case.
const AXIS_WORDS: [&str; 3] = [
    "x nx xc xt xh xu xi lon long longitude rlon easting east col cols column columns ncol degrees_east degree_east",
    "y ny yc yt yh yv eta lat latitude rlat northing north row rows nrow degrees_north degree_north",
    "z nz zc zt zl zw depth altitude elevation lev level levels plev layer layers nlay bottom top",
];

/// One for each of the dataset's axes, on a grid of so many `grid_dimensions`.
pub fn read(
    file: &File,
    dataset: &Dataset,
    grid_dimensions: usize,
    notes: &mut Notes,
) -> Reading<Vec<Dimension>> {
    let lists =
        dataset.attr("DIMENSION_LIST").and_then(|lists| lists.read_raw::<VarLenArray<ObjectReference1>>());
    if lists.is_err() && dataset.attr("DIMENSION_LIST").is_ok() {
        notes.warnings.push("HDF5 cannot read its dimension scales, so check which way round it lies".into());
    }
    let (lists, labels) = (lists.unwrap_or_default(), texts(dataset, "DIMENSION_LABELS").unwrap_or_default());
    let mut dimensions = Vec::new();
    for (index, count) in dataset.shape().into_iter().enumerate() {
        let scale = match lists.get(index).and_then(|list| list.first()).map(|first| file.dereference(first))
        {
            Some(Ok(ReferencedObject::Dataset(scale))) => Some(scale),
            _ => None,
        };
        let label = labels.get(index).filter(|label| !label.is_empty()).cloned();
        let name = label.or_else(|| scale.as_ref().map(base_name)).filter(|_| count > 1);
        let Some(name) = name else {
            dimensions.push(Dimension::default());
            continue;
        };
        let attribute = |key: &str| text(scale.as_ref()?, key).map(|text| text.to_lowercase());
        if name.eq_ignore_ascii_case("time") || attribute("axis").is_some_and(|axis| axis == "t") {
            notes.warnings.push(format!("its dimension {name} is time, and is read as an axis of space"));
        }
        let axis = (attribute("axis").as_deref().and_then(axis_named))
            .or(attribute("positive").map(|_| 2))
            .or_else(|| ["standard_name", "units"].into_iter().find_map(|key| axis_named(&attribute(key)?)))
            .or_else(|| axis_named(&name.to_lowercase()));
        // A line has no up, so there a depth is the coordinate itself.
        let is_depth = attribute("positive").is_some_and(|way| way == "down") && grid_dimensions > 1;
        let mut dimension =
            Dimension { name: Some(name), axis, is_reversed: is_depth, positions: Positions::Unknown };
        // A flat list that `shape` arranges has no coordinates in space.
        let is_flat = dataset.ndim() < grid_dimensions && count == dataset.size();
        if let Some(scale) = scale.filter(|scale| scale.shape() == [count] && !is_flat) {
            add_coordinates(&mut dimension, file, &scale, is_depth)?;
        }
        dimensions.push(dimension);
    }
    Ok(dimensions)
}

/// By the whole name, or by its parts as in `x_rho` and `projection_y_coordinate` if they agree.
fn axis_named(name: &str) -> Option<usize> {
    let axis = |word: &str| AXIS_WORDS.iter().position(|words| words.split(' ').any(|known| known == word));
    let mut parts = name.split('_').filter_map(axis);
    axis(name).or_else(|| parts.next().filter(|&first| parts.all(|other| other == first)))
}

fn add_coordinates(dimension: &mut Dimension, file: &File, scale: &Dataset, is_depth: bool) -> Reading<()> {
    let upward = |dataset: &Dataset| {
        // A dimension without a coordinate variable has a scale that was never written.
        let numbers: Vec<f64> = dataset.read_raw().ok().filter(|_| dataset.storage_size() > 0)?;
        let conventions = Conventions::of(file, dataset);
        let sign = if is_depth { -1.0 } else { 1.0 };
        Some(numbers.into_iter().map(|number| sign * conventions.unpacked(number)).collect::<Vec<f64>>())
    };
    let Some(mut points) = upward(scale) else { return Ok(()) };
    dimension.is_reversed = points.first() > points.last();
    if dimension.is_reversed {
        points.reverse();
    }
    if !rise(&points) {
        let name = base_name(scale);
        return Err(format!(
            "its coordinate {name} neither rises nor falls throughout; save it sorted (in xarray, .sortby('{name}')), \
             or without that coordinate (.drop_vars('{name}'))"
        ));
    }
    let borders =
        bounds(file, scale).filter(|bounds| bounds.shape() == [points.len(), 2]).and_then(|bounds| {
            let mut ends = upward(&bounds)?;
            ends.sort_by(f64::total_cmp);
            let inner =
                ends[1..].as_chunks().0.iter().map(|&[below, above]: &[f64; 2]| below.midpoint(above));
            Some([ends[0]].into_iter().chain(inner).chain(ends.last().copied()).collect::<Vec<_>>())
        });
    dimension.positions = Positions::Coordinates { points, borders: borders.filter(|borders| rise(borders)) };
    Ok(())
}

fn rise(points: &[f64]) -> bool {
    points.is_sorted_by(|low, high| low < high) && (points[points.len() - 1] - points[0]).abs() < 1e300
}

/// The variable beside a coordinate that holds the two ends of each cell.
pub fn bounds(file: &File, scale: &Dataset) -> Option<Dataset> {
    let path = scale.name();
    file.dataset(&format!("{}/{}", path.rsplit_once('/')?.0, text(scale, "bounds")?)).ok()
}

pub fn is_scale(dataset: &Dataset) -> bool {
    text(dataset, "CLASS").is_some_and(|class| class == "DIMENSION_SCALE")
}

fn base_name(dataset: &Dataset) -> String {
    dataset.name().rsplit('/').next().unwrap_or_default().into()
}
