//! What ImageJ, OME and tifffile say of a stack in the first page's description.

/// One of the axes along which the pages follow one another.
#[derive(Clone, Copy)]
pub struct PageAxis {
    pub count: usize,
    pub is_channel: bool,
}

#[derive(Default)]
pub struct Description {
    /// Slowest first. It is `None` if the description does not say.
    pub axes: Option<Vec<PageAxis>>,
    /// Whether the pages may follow the first without directories of their own.
    pub may_be_contiguous: bool,
    /// The offset and scale from pixels to values. ImageJ saves signed 16-bit images that way.
    pub calibration: Option<[f64; 2]>,
    pub has_curved_calibration: bool,
}

impl Description {
    /// For pages of so many `pixels`, each with so many `samples`.
    pub fn parse(text: &str, pixels: usize, samples: usize) -> Self {
        match text {
            _ if text.starts_with("ImageJ=") => Self::of_imagej(text),
            _ if text.contains("<OME") => Self { axes: ome_axes(text, samples), ..Self::default() },
            _ => Self::of_tifffile(text, pixels.saturating_mul(samples)).unwrap_or_default(),
        }
    }

    fn of_imagej(text: &str) -> Self {
        let entry =
            |key: &str| text.lines().find_map(|line| Some(line.strip_prefix(key)?.strip_prefix('=')?.trim()));
        let count = |key| entry(key).and_then(|count| count.parse().ok());
        let axis = |key| PageAxis { count: count(key).unwrap_or(1), is_channel: key == "channels" };
        let axes = count("images").map(|images: usize| {
            let named = ["frames", "slices", "channels"].map(axis).to_vec();
            if pages(&named) == images { named } else { vec![axis("images")] }
        });
        let coefficient = |key| entry(key)?.parse().ok().filter(|value: &f64| value.is_finite());
        let is_straight = entry("cf") == Some("0");
        let calibration = coefficient("c0").zip(coefficient("c1")).filter(|_| is_straight).map(Into::into);
        let has_curved_calibration = entry("cf").is_some() && !is_straight;
        Self { axes, may_be_contiguous: true, calibration, has_curved_calibration }
    }

    /// It records the shape of the whole array, whose last axes are those of a page.
    fn of_tifffile(text: &str, page_size: usize) -> Option<Self> {
        let json: serde_json::Value = serde_json::from_str(text).ok()?;
        let mut shape: Vec<usize> = serde_json::from_value(json.get("shape")?.clone()).ok()?;
        let mut size = 1usize;
        while size != page_size {
            size = size.checked_mul(shape.pop()?)?;
        }
        let names = json["axes"].as_str().unwrap_or_default().as_bytes();
        let axis = |(index, count)| PageAxis { count, is_channel: names.get(index) == Some(&b'C') };
        let axes = Some(shape.into_iter().enumerate().map(axis).collect());
        Some(Self { axes, may_be_contiguous: json["truncated"] == true, ..Self::default() })
    }
}

/// How many pages lie along these axes.
pub fn pages(axes: &[PageAxis]) -> usize {
    axes.iter().map(|axis| axis.count).fold(1, usize::saturating_mul)
}

fn ome_axes(xml: &str, samples: usize) -> Option<Vec<PageAxis>> {
    let attribute = |name: &str| xml.split_once(&format!(" {name}=\""))?.1.split('"').next();
    let axis = |letter: char| {
        let (count, is_channel): (usize, _) =
            (attribute(&format!("Size{letter}"))?.parse().ok()?, letter == 'C');
        Some(PageAxis { count: if is_channel { count.div_ceil(samples) } else { count }, is_channel })
    };
    attribute("DimensionOrder")?.strip_prefix("XY")?.chars().rev().map(axis).collect()
}
