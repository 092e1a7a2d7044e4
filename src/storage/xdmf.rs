//! The XDMF description with which ParaView and VisIt open a solution.

use std::fs;
use std::path::Path;

use super::archive::BORDERS;
use super::atomic;
use crate::clock::{self, Phase};
use crate::error::Result;
use crate::grid::{AXIS_NAMES, Axis, Grid, Slab};
use crate::model::{Stored, Vector};

/// Of the cells of a line or a rectangle, as a share of its shortest side.
const THICKNESS: f64 = 0.01;

/// Writes the XDMF file beside the solution at `path`, unless it is right already. Collective.
pub fn write_beside(path: &Path, slab: &Slab, stored: &[Stored]) -> Result<()> {
    let _span = clock::enter(Phase::Io);
    slab.world.on_root(writer_beside(path, &slab.grid, stored))
}

/// The work of [`write_beside`], for any thread of one rank to do.
pub fn writer_beside(
    path: &Path,
    grid: &Grid,
    stored: &[Stored],
) -> impl FnOnce() -> Result<()> + Send + use<> {
    let text =
        describe(&grid.inside().as_stated(), &path.file_name().unwrap_or_default().to_string_lossy(), stored);
    let path = path.with_extension("xdmf");
    move || {
        if fs::read(&path).is_ok_and(|old| old == text.as_bytes()) {
            Ok(())
        } else {
            atomic::write(&path, text.as_bytes())
        }
    }
}

/// Describes `/u` and the `stored` fields in the archive `h5_file_name`, which lies beside the description.
fn describe(grid: &Grid, h5_file_name: &str, stored: &[Stored]) -> String {
    document(&frame(grid, (None, h5_file_name), stored))
}

/// Writes the description that plays the files of some `frames`, each after its time. Of two with one time it takes the first.
/// Collective.
pub fn write_series<'f>(
    path: &Path,
    frames: impl Iterator<Item = (f64, &'f str)>,
    slab: &Slab,
    stored: &[Stored],
) -> Result<()> {
    let (grid, _span) = (slab.grid.inside().as_stated(), clock::enter(Phase::Io));
    slab.world.on_root(|| {
        let mut frames = Vec::from_iter(frames);
        frames.dedup_by_key(|(time, _)| *time);
        if frames.is_empty() {
            return Ok(());
        }
        let frames = String::from_iter(frames.into_iter().map(|(time, file)| frame(&grid, (Some(time), file), stored)));
        let series = format!("    <Grid Name=\"time\" GridType=\"Collection\" CollectionType=\"Temporal\">\n{frames}    </Grid>\n");
        atomic::write(path, document(&series).as_bytes())
    })
}

fn document(grid: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<Xdmf Version=\"2.0\">\n  <Domain>\n{grid}  </Domain>\n</Xdmf>\n"
    )
}

/// The element for one archive, at any `time`.
fn frame(grid: &Grid, (time, h5_file_name): (Option<f64>, &str), stored: &[Stored]) -> String {
    let time = time.map(|time| format!("      <Time Value=\"{time:e}\"/>\n")).unwrap_or_default();
    let file = h5_file_name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let item = |shape: &str, format: &str, content: &str| {
        format!(
            r#"<DataItem Dimensions="{shape}" NumberType="Float" Precision="8" Format="{format}">{content}</DataItem>"#
        )
    };
    // A rectangle or a line is a box one node thick: readers disagree on the plane of XDMF's own 2D meshes.
    // VTK reads no cell data from such a box, so a centred grid is one thin cell thick.
    let half = 0.5 * THICKNESS * grid.axes.iter().map(Axis::length).fold(f64::INFINITY, f64::min);
    let (centre, group, absent) = match grid.is_centred() {
        true => ("Cell", format!("/{BORDERS}"), (2, format!("{:e} {half:e}", -half))),
        false => ("Node", String::new(), (1, "0".to_owned())),
    };
    let shape = |count: fn(&Axis) -> usize, absent: usize| {
        [2, 1, 0].map(|axis| grid.axes.get(axis).map_or(absent, count).to_string()).join(" ")
    };
    let corners = shape(|axis| axis.cells + 1, absent.0);
    let [x, y, z] = [0, 1, 2].map(|index| match grid.axes.get(index) {
        Some(axis) => {
            item(&(axis.cells + 1).to_string(), "HDF", &format!("{file}:{group}/{}", AXIS_NAMES[index]))
        }
        None => item(&absent.0.to_string(), "XML", &absent.1),
    });
    let nodes = shape(Axis::nodes, 1);
    let array = |name: &str| item(&nodes, "HDF", &format!("{file}:/{name}"));
    let attribute = |name: &str, kind: &str, content: String| {
        format!(
            "      <Attribute Name=\"{name}\" AttributeType=\"{kind}\" Center=\"{centre}\">\n        {content}\n      </Attribute>\n"
        )
    };
    let of_field = |field: &Stored| match field {
        Stored::Scalar(name, _) => attribute(name, "Scalar", array(name)),
        Stored::Vector(_) => {
            // A vector has three components, of which the file lacks those along absent axes.
            let parts = [0, 1, 2]
                .map(
                    |axis| if axis < grid.dimensions() { format!("${axis}") } else { "($0 - $0)".to_owned() },
                )
                .join(", ");
            let arrays = String::from_iter(
                field
                    .array_names(grid.dimensions())
                    .iter()
                    .map(|name| format!("  {}\n        ", array(name))),
            );
            let joined = format!(
                "<DataItem ItemType=\"Function\" Function=\"JOIN({parts})\" Dimensions=\"{nodes} 3\">\n        {arrays}</DataItem>"
            );
            attribute(field.name(), "Vector", joined)
        }
    };
    let attributes = String::from_iter([attribute("u", "Scalar", array("u"))].into_iter().chain(
        stored.iter().filter(|field| !matches!(field, Stored::Vector(Vector::FaceFlux))).map(of_field),
    ));
    format!(
        r#"    <Grid Name="solution" GridType="Uniform">
{time}      <Topology TopologyType="3DRectMesh" Dimensions="{corners}"/>
      <Geometry GeometryType="VXVYVZ">
        {x}
        {y}
        {z}
      </Geometry>
{attributes}    </Grid>
"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::Ends;

    fn items(cells: &[usize]) -> Vec<String> {
        items_of(cells.iter().map(|&cells| Axis::uniform(cells, [1.0, 2.0], Ends::Periodic)))
    }

    fn items_of(axes: impl Iterator<Item = Axis>) -> Vec<String> {
        let text = describe(&Grid::new(axes.collect()), "a&b.h5", &[]);
        let summary = |line: &str| {
            let shape = line.split_once("<DataItem Dimensions=\"")?.1.split('"').next()?;
            Some(format!("{shape} = {}", line.strip_suffix("</DataItem>")?.rsplit('>').next()?))
        };
        text.lines().filter_map(summary).collect()
    }

    #[test]
    fn coordinates_run_from_x_and_shapes_from_z() {
        let expected =
            ["5 = a&amp;b.h5:/x", "4 = a&amp;b.h5:/y", "3 = a&amp;b.h5:/z", "3 4 5 = a&amp;b.h5:/u"];
        assert_eq!(items(&[4, 3, 2]), expected);
    }

    #[test]
    fn centred_values_lie_between_the_borders() {
        let line = Axis::uniform(4, [1.0, 2.0], Ends::Periodic).centred();
        let expected =
            ["5 = a&amp;b.h5:/borders/x", "2 = -5e-3 5e-3", "2 = -5e-3 5e-3", "1 1 4 = a&amp;b.h5:/u"];
        assert_eq!(items_of([line].into_iter()), expected);
    }

    #[test]
    fn a_rectangle_lies_in_the_plane_z_0() {
        assert_eq!(items(&[4, 3])[2..], ["1 = 0", "1 4 5 = a&amp;b.h5:/u"]);
    }
}
