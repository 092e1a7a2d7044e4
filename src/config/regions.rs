//! `[regions]`: given and floating values, walls, materials, total sources, and places to measure.

use super::document::Document;
use super::entry::Entry;
use super::{Effect, HeldAt, Material, Place, Region, Stated, StatedRegion, equation, keys};
use crate::error::Result;
use crate::formula::Scope;
use crate::grid::{Grid, Side};

pub fn read(document: &Document, [constants, space]: [&Scope; 2], grid: &Grid) -> Result<Vec<StatedRegion>> {
    let region = |entry: &Entry| {
        keys::check_table(document, entry, keys::REGION)?;
        let place = place(entry, [constants, space], grid)?;
        let effect = effect(entry, &place, [constants, space])?;
        let material = material(entry, (&place, &effect), space)?;
        let held_at = entry.get("held_at").map(|held_at| held(&held_at, (&place, &effect), grid));
        let held_at = held_at.transpose()?.unwrap_or(HeldAt::Outline);
        Ok(Region { name: entry.name().into(), place, effect, held_at, material })
    };
    document.entries("regions").iter().map(region).collect()
}

fn effect(
    region: &Entry,
    place: &Place<Stated, Stated>,
    [constants, space]: [&Scope; 2],
) -> Result<Effect<Stated>> {
    let floats = region.get("floating").map_or(Ok(false), |entry| entry.flag())?;
    let total = region
        .get("total")
        .map(|total| total.stated(&Scope { allows_time: space.allows_time, ..*constants }));
    let is_point = matches!(place, Place::Point(_));
    match (region.get("value"), region.get("inflow"), total) {
        (Some(_), None, Some(_)) if !floats => Err(region.error("a region takes a value or a total, not both; keep one")),
        (Some(_), Some(_), _) => Err(region.error(
            "a region takes a value or an inflow, not both; keep one. For convection use u in the inflow, as in inflow = \"750*(20 - u)\"",
        )),
        (Some(key), ..) | (_, Some(key), _) if floats => {
            Err(key.error("a floating region has an unknown value, and takes only a `total`; remove this key or `floating`"))
        }
        (None, Some(_), Some(_)) => Err(region.error(
            "a region takes an inflow, which holds on each unit of area of its wall, or a total, not both; keep one",
        )),
        (Some(value), ..) if is_point => Err(value.error(
            "a value at a single point has an effect that depends on the grid; \
             give the region a size with `where`, or make it a source with `total`",
        )),
        (Some(value), ..) => Ok(Effect::Value(value.stated(space)?)),
        (_, Some(inflow), _) => match place {
            Place::Volume(_) => Ok(Effect::Wall(inflow.stated(&Scope { allows_u: true, ..*space })?)),
            Place::Side(..) => Err(inflow.error(
                "only a region in the volume has a wall; give the side this inflow under [boundary], as in \"if(x < 1, 5, 0)\", or give the region a `total`",
            )),
            Place::Point(_) => Err(inflow.error("a point has no wall; give it a `total`, or a size with `where`")),
        },
        _ if floats && is_point => Err(region.error("a floating region needs a size; give it one with `where`, or remove `floating`")),
        (.., total) if floats => {
            Ok(Effect::Floating(total.unwrap_or_else(|| Ok(Stated::constant(format!("{}.total", region.key()), 0.0)))?))
        }
        (.., total) => Ok(total.transpose()?.map_or(Effect::None, Effect::Total)),
    }
}

fn material(
    region: &Entry,
    (place, effect): (&Place<Stated, Stated>, &Effect<Stated>),
    space: &Scope,
) -> Result<Option<Material<Stated>>> {
    let entries @ [conductivity, capacity, resistance] =
        &["conductivity", "capacity", "resistance"].map(|key| region.get(key));
    let Some(first) = entries.iter().flatten().next() else { return Ok(None) };
    if !matches!(place, Place::Volume(_)) {
        return Err(
            first.error("a material fills a volume; select it with `where` alone, or remove this key")
        );
    } else if !matches!(effect, Effect::None | Effect::Total(_)) {
        return Err(first.error(
            "a region with a value, an inflow or `floating` is no material; remove one of the keys. \
             For a value behind a resistance, write inflow = \"(VALUE - u)/RESISTANCE\"",
        ));
    }
    let with_u = Scope { allows_u: true, ..*space };
    Ok(Some(Material {
        conductivity: conductivity
            .as_ref()
            .map_or(Ok(Vec::new()), |entry| equation::conductivity(entry, &with_u))?,
        capacity: capacity
            .as_ref()
            .map(|entry| entry.stated(&Scope { allows_time: false, ..with_u }))
            .transpose()?,
        resistance: resistance.as_ref().map(|entry| entry.stated(space)).transpose()?,
    }))
}

fn held(
    entry: &Entry,
    (place, effect): (&Place<Stated, Stated>, &Effect<Stated>),
    grid: &Grid,
) -> Result<HeldAt> {
    let held_at = if entry.is_word("centers") { HeldAt::Centres } else { entry.choice()? };
    let fault = match (held_at, place) {
        _ if !matches!(effect, Effect::Value(_) | Effect::Floating(_)) => {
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
