//! `[fields]`: where gridded data is and how it is laid out. No file is opened here.

use std::path::Path;

use super::document::Document;
use super::entry::Entry;
use super::parameters::names_in;
use super::{FieldSource, Keyed, geometry, keys};
use crate::error::Result;
use crate::formula::{Scope, check_name};

pub fn read(document: &Document, constants: &Scope, dimensions: usize) -> Result<Vec<FieldSource>> {
    let read = |entry: &Entry| {
        let field = field(document, entry, constants, dimensions)?;
        if field.file.is_none() && !names_in(document.root().value).contains(&field.name) {
            entry.warn(format!(
                "no formula uses this array, so it has no effect; correct its name, or write it in one, \
                 as in conductivity = \"{}\"",
                field.name
            ));
        }
        Ok(field)
    };
    document.entries("fields").iter().map(read).collect()
}

fn field(document: &Document, entry: &Entry, constants: &Scope, dimensions: usize) -> Result<FieldSource> {
    let name = entry.name();
    check_name(name).map_err(|reason| entry.error(reason))?;
    if document.get("parameters", name).is_some() {
        return Err(entry.error(format!("parameters.{name} has the same name; rename or remove one of them")));
    }
    keys::check_table(document, entry, keys::FIELD)?;
    let with_file = format!("{name} = {{ file = \"data.npy\" }}");
    if !entry.value.is_table() {
        return Err(entry.expected(format!("a table with a file, as in {with_file}")));
    }
    let folder = document.path.parent().unwrap_or(Path::new(""));
    let file = entry.get("file").map(|file| file.path_text().map(|path| folder.join(path))).transpose()?;
    if let (None, Some(key)) = (&file, entry.get("dataset").or_else(|| entry.get("type"))) {
        return Err(
            key.error(format!("only a file has this key; remove it, or name a file, as in {with_file}"))
        );
    }
    let shape = |shape: Entry| geometry::counts(&shape, constants, dimensions..=dimensions, 1);
    Ok(FieldSource {
        name: name.into(),
        file,
        dataset: entry.get("dataset").map(|dataset| dataset.path_text().map(String::from)).transpose()?,
        transpose: entry.get("transpose").map(|flag| flag.flag()).transpose()?,
        shape: entry.get("shape").map(shape).transpose()?,
        at: entry.get("at").map(|at| at.choice()).transpose()?,
        missing: entry.get("missing").map(|missing| missing.number(constants)).transpose()?,
        raw_type: entry.get("type").map(|name| name.choice()).transpose()?,
        endpoint: entry.get("endpoint").map(|flag| flag.flag()).transpose()?,
        is_integrated: false,
        velocity_axes: Vec::new(),
    })
}

/// Marks the fields that some `formulas` name. Names count, since a parameter of zero may switch a field off only at first.
pub fn mark_integrated<'k>(fields: &mut [FieldSource], formulas: impl Iterator<Item = &'k Keyed>) {
    for keyed in formulas {
        fields.iter_mut().for_each(|field| field.is_integrated |= names(keyed, field));
    }
}

/// Marks the fields that each component of a `velocity` names.
pub fn mark_velocity(fields: &mut [FieldSource], velocity: &[Keyed]) {
    for field in fields {
        field.velocity_axes = (0..velocity.len()).filter(|&axis| names(&velocity[axis], field)).collect();
    }
}

fn names(Keyed { formula, .. }: &Keyed, field: &FieldSource) -> bool {
    formula.canonical().split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == field.name)
}
