//! The images that an OME-TIFF file describes, and which page holds which of their planes.

use std::collections::BTreeMap;

use roxmltree::{Document, Node};

use super::description::{Description, PageAxis, pages};
use super::series::Series;

/// Those with planes among the file's so many `directories`. It is `None` if the XML cannot be understood.
pub fn series(xml: &str, directories: usize) -> Option<Vec<Series>> {
    let document = Document::parse(xml).ok()?;
    let root = document.root_element();
    // A set of files shares one description, in which each plane names its file.
    let is_named = |uuid: &&str| root.descendants().any(|node| file_of(node) == Some(uuid));
    let own_file = root.attribute("UUID").filter(is_named);
    let (mut found, mut next) = (Vec::new(), 0);
    for image in children(root, "Image") {
        let pixels = children(image, "Pixels").next()?;
        let (letters, axes) = axes(pixels)?;
        let mut planes = BTreeMap::new();
        let is_here = |data: &Node| own_file.zip(file_of(*data)).is_none_or(|(own, other)| own == other);
        for data in children(pixels, "TiffData").filter(is_here) {
            let number =
                |name: &str, default| data.attribute(name).map_or(Some(default), |it| it.parse().ok());
            let first_plane = letters.chars().zip(&axes).try_fold(0usize, |plane, (letter, axis)| {
                let index = number(&format!("First{letter}"), 0).filter(|&index| index < axis.count)?;
                plane.checked_mul(axis.count)?.checked_add(index)
            })?;
            let count = number("NumPlanes", if data.has_attribute("IFD") { 1 } else { directories })?;
            let held = (first_plane..pages(&axes)).zip(number("IFD", 0)?..directories);
            planes.extend(held.take(number("PlaneCount", count)?));
        }
        if children(pixels, "TiffData").next().is_none() {
            planes.extend((0..pages(&axes)).zip(next..directories));
        }
        next += planes.len();
        let description =
            Description { name: image.attribute("Name").map(String::from), axes, ..Description::default() };
        found.extend(
            (!planes.is_empty()).then(|| Series { description, pages: planes.into_values().collect() }),
        );
    }
    // Planes that share a page lie in files that could not be told from this one.
    (!found.is_empty() && next <= directories).then_some(found)
}

/// Their letters and counts, slowest first.
fn axes(pixels: Node) -> Option<(String, Vec<PageAxis>)> {
    let letters: String = pixels.attribute("DimensionOrder")?.strip_prefix("XY")?.chars().rev().collect();
    let samples =
        children(pixels, "Channel").find_map(|channel| channel.attribute("SamplesPerPixel")?.parse().ok());
    let axis = |letter: char| {
        let (count, is_channel): (usize, _) =
            (pixels.attribute(&*format!("Size{letter}"))?.parse().ok()?, letter == 'C');
        let count = if is_channel { count.div_ceil(samples.unwrap_or(1usize).max(1)) } else { count };
        Some(PageAxis { count, is_channel })
    };
    let axes = letters.chars().map(axis).collect::<Option<_>>()?;
    Some((letters, axes))
}

fn file_of<'d>(data: Node<'d, '_>) -> Option<&'d str> {
    children(data, "UUID").next()?.text().map(str::trim)
}

fn children<'d, 'i>(parent: Node<'d, 'i>, name: &'static str) -> impl Iterator<Item = Node<'d, 'i>> {
    parent.children().filter(move |node| node.tag_name().name() == name)
}
