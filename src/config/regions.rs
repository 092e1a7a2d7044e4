//! `[regions]`: given values inside the domain, total sources, and places to measure.

use super::document::Document;
use super::entry::Entry;
use super::{Effect, HeldAt, Place, Region, Stated, StatedRegion, keys};
use crate::error::Result;
use crate::formula::Scope;
use crate::grid::{Grid, Side};

pub fn read(document: &Document, [constants, space]: [&Scope; 2], grid: &Grid) -> Result<Vec<StatedRegion>> {
    let region = |entry: &Entry| {
        keys::check_table(document, entry, keys::REGION)?;
        let place = place(entry, [constants, space], grid)?;
        let effect = match (entry.get("value"), entry.get("total")) {
            (Some(_), Some(_)) => {
                return Err(entry.error("a region takes a value or a total, not both; keep one"));
            }
            (Some(value), None) if matches!(place, Place::Point(_)) => {
                return Err(value.error(
                    "a value at a single point has an effect that depends on the grid; \
                     give the region a size with `where`, or make it a source with `total`",
                ));
            }
            (Some(value), None) => Effect::Value(value.stated(space)?),
            (None, Some(total)) => {
                Effect::Total(total.stated(&Scope { allows_time: space.allows_time, ..*constants })?)
            }
            (None, None) => Effect::None,
        };
        let held_at = entry.get("held_at").map(|held_at| held(&held_at, (&place, &effect), grid));
        let held_at = held_at.transpose()?.unwrap_or(HeldAt::Outline);
        Ok(Region { name: entry.name().into(), place, effect, held_at })
    };
    document.entries("regions").iter().map(region).collect()
}

fn held(
    entry: &Entry,
    (place, effect): (&Place<Stated, Stated>, &Effect<Stated>),
    grid: &Grid,
) -> Result<HeldAt> {
    let held_at = if entry.is_word("centers") { HeldAt::Centres } else { entry.choice()? };
    let fault = match (held_at, place) {
        _ if !matches!(effect, Effect::Value(_)) => {
            "only a region with a value is held; add `value`, or remove this key"
        }
        (HeldAt::Outline, _) => return Ok(held_at),
        (_, Place::Side(..)) => {
            "a region on a side has no cells; remove `side` and select cells with `where`, or remove this key"
        }
        _ if !grid.is_centred() => {
            "only finite volumes keep u at the centres of cells; set grid.scheme = \"finite-volume\", or remove this key"
        }
        _ => return Ok(held_at),
    };
    Err(entry.error(fault))
}

fn place(region: &Entry, [constants, space]: [&Scope; 2], grid: &Grid) -> Result<Place<Stated, Stated>> {
    let condition = |entry: Entry| match entry.value.as_bool() {
        Some(truth) => Ok(Stated::constant(entry.key(), truth.into())),
        None => entry.stated(&Scope { allows_time: false, ..*space }),
    };
    let whole = || Ok(Stated::constant(region.key(), 1.0));
    match (region.get("at"), region.get("where"), region.get("side")) {
        (Some(at), None, None) => {
            let what = format!("a point with {} coordinates", grid.dimensions());
            Ok(Place::Point(at.point(constants, grid.dimensions(), &what)?))
        }
        (Some(at), ..) => Err(at.error("a region is a point, or has `where` and `side`; keep one kind")),
        (None, part, Some(name)) => Ok(Place::Side(side(&name, grid)?, part.map_or_else(whole, condition)?)),
        (None, Some(part), None) => Ok(Place::Volume(condition(part)?)),
        (None, None, None) => Err(region.expected(format!(
            "a table with `where`, `side` or `at`, as in {} = {{ where = \"x < 0.1\", value = 1 }}",
            region.name()
        ))),
    }
}

fn side(entry: &Entry, grid: &Grid) -> Result<Side> {
    match grid.sides().find(|side| entry.is_word(&grid.side_name(*side))) {
        Some(side) if grid.axes[side.axis].is_periodic() => {
            Err(entry.error("this axis is periodic, so it has no side; use `where` alone"))
        }
        Some(side) => Ok(side),
        None => Err(entry.expected(
            grid.sides().map(|side| format!("{:?}", grid.side_name(side))).collect::<Vec<_>>().join(" or "),
        )),
    }
}
