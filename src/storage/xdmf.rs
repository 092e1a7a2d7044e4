//! The XDMF description with which ParaView and VisIt open a solution.

use crate::grid::{AXIS_NAMES, Grid};

/// Describes `/u` in the archive `h5_file_name`, which lies beside the description.
pub fn describe(grid: &Grid, h5_file_name: &str) -> String {
    let file = h5_file_name.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
    let item = |shape: &str, format: &str, content: &str| {
        format!(
            r#"<DataItem Dimensions="{shape}" NumberType="Float" Precision="8" Format="{format}">{content}</DataItem>"#
        )
    };
    // A rectangle is a box one node thick: readers disagree on the plane of XDMF's own 2D meshes.
    let nodes = |axis: usize| grid.axes.get(axis).map_or(1, |axis| axis.nodes());
    let shape = format!("{} {} {}", nodes(2), nodes(1), nodes(0));
    let [x, y, z] = [0, 1, 2].map(|axis| match grid.axes.get(axis) {
        Some(_) => item(&nodes(axis).to_string(), "HDF", &format!("{file}:/{}", AXIS_NAMES[axis])),
        None => item("1", "XML", "0"),
    });
    let u = item(&shape, "HDF", &format!("{file}:/u"));
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<Xdmf Version="2.0">
  <Domain>
    <Grid Name="solution" GridType="Uniform">
      <Topology TopologyType="3DRectMesh" Dimensions="{shape}"/>
      <Geometry GeometryType="VXVYVZ">
        {x}
        {y}
        {z}
      </Geometry>
      <Attribute Name="u" AttributeType="Scalar" Center="Node">
        {u}
      </Attribute>
    </Grid>
  </Domain>
</Xdmf>
"#
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::grid::{Axis, Ends};

    fn items(cells: &[usize]) -> Vec<String> {
        let axes = cells.iter().map(|&cells| Axis::uniform(cells, [1.0, 2.0], Ends::Periodic));
        let text = describe(&Grid { axes: axes.collect() }, "a&b.h5");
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
    fn a_rectangle_lies_in_the_plane_z_0() {
        assert_eq!(items(&[4, 3])[2..], ["1 = 0", "1 4 5 = a&amp;b.h5:/u"]);
    }
}
