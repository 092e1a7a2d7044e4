//! What ImageJ and tifffile say of a stack in a page's description.

/// One of the axes along which the pages follow one another.
#[derive(Clone, Copy)]
pub struct PageAxis {
    pub count: usize,
    pub is_channel: bool,
}

#[derive(Clone, Default)]
pub struct Description {
    pub name: Option<String>,
    /// Slowest first.
    pub axes: Vec<PageAxis>,
    /// Whether the pages may follow the first without directories of their own.
    pub may_be_contiguous: bool,
    /// Whether they do, so that the next directory starts another array.
    pub has_one_directory: bool,
    /// The letters of the array's axes, if those of space are not in the order z, y, x.
    pub unusual_axes: Option<String>,
}

impl Description {
    /// For pages of so many samples in all. It is `None` if the text describes no stack.
    pub fn parse(text: &str, page_size: usize) -> Option<Self> {
        if text.starts_with(IMAGEJ) { Self::of_imagej(text) } else { Self::of_tifffile(text, page_size) }
    }

    fn of_imagej(text: &str) -> Option<Self> {
        let count = |key| imagej_entry(text, key).and_then(|count| count.parse().ok());
        let axis = |key| PageAxis { count: count(key).unwrap_or(1), is_channel: key == "channels" };
        let named = ["frames", "slices", "channels"].map(axis).to_vec();
        let axes = if pages(&named) == count("images")? { named } else { vec![axis("images")] };
        Some(Self { axes, may_be_contiguous: true, ..Self::default() })
    }

    /// It records the shape of the whole array, whose last axes are those of a page.
    fn of_tifffile(text: &str, page_size: usize) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_str(text).ok()?;
        let mut shape: Vec<usize> = serde_json::from_value(json.get("shape")?.clone()).ok()?;
        let mut size = 1usize;
        while size != page_size {
            size = size.checked_mul(shape.pop()?)?;
        }
        let names = json["axes"].as_str().unwrap_or_default().to_uppercase();
        let axis =
            |(index, count)| PageAxis { count, is_channel: names.as_bytes().get(index) == Some(&b'C') };
        let is_usual = names.chars().rev().filter(|letter| "XYZ".contains(*letter)).is_sorted();
        Some(Self {
            name: json["name"].as_str().map(String::from),
            axes: shape.into_iter().enumerate().map(axis).collect(),
            may_be_contiguous: json["truncated"] == true,
            has_one_directory: json["truncated"] == true,
            unusual_axes: (!is_usual).then_some(names),
        })
    }
}

/// How many pages lie along these axes.
pub fn pages(axes: &[PageAxis]) -> usize {
    axes.iter().map(|axis| axis.count).fold(1, usize::saturating_mul)
}

/// From pixels to values. ImageJ saves signed 16-bit images with a line.
pub enum ImageJCalibration {
    Line { offset: f64, scale: f64 },
    Curve,
}

impl ImageJCalibration {
    pub fn parse(text: &str) -> Option<Self> {
        let function = imagej_entry(text, "cf").filter(|_| text.starts_with(IMAGEJ))?;
        let coefficient = |key| imagej_entry(text, key)?.parse().ok().filter(|value: &f64| value.is_finite());
        Some(match (function, coefficient("c0"), coefficient("c1")) {
            ("0", Some(offset), Some(scale)) => Self::Line { offset, scale },
            _ => Self::Curve,
        })
    }
}

const IMAGEJ: &str = "ImageJ=";

fn imagej_entry<'t>(text: &'t str, key: &str) -> Option<&'t str> {
    text.lines().find_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.trim()))
}
