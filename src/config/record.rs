//! The configuration as run, which saved files record as TOML.

use std::sync::{Arc, OnceLock};

use toml::{Table, Value};
use xxhash_rust::xxh3::xxh3_64;

/// A longer list of values is not repeated in the file of each, which would make a sweep's output quadratic.
const MOST_REPEATED_VALUES: usize = 20;

/// A TOML tree and later changes of its parameters. A change is cheap, since text is made only on demand.
#[derive(Debug)]
pub struct Record {
    /// The file with the command line's overrides applied.
    tree: Arc<Table>,
    /// The latest value of each parameter that has been set since.
    changes: Vec<(String, f64)>,
    text: OnceLock<String>,
}

impl Record {
    pub fn new(tree: Table) -> Self {
        Self { tree: Arc::new(tree), changes: Vec::new(), text: OnceLock::new() }
    }

    pub fn with_parameters(&self, values: &[(&str, f64)]) -> Self {
        let others =
            self.changes().into_iter().filter(|(changed, _)| values.iter().all(|(name, _)| name != changed));
        let changes =
            others.chain(values.iter().copied()).map(|(name, value)| (name.into(), value)).collect();
        Self { tree: self.tree.clone(), changes, text: OnceLock::new() }
    }

    pub fn changes(&self) -> Vec<(&str, f64)> {
        self.changes.iter().map(|(name, value)| (name.as_str(), *value)).collect()
    }

    pub fn text(&self) -> &str {
        self.text.get_or_init(|| self.changed_tree().to_string())
    }

    /// The text that sweeps only this value, or saves only this time, if the whole list is too long for the file of each.
    pub fn abridged_at(&self, value: f64) -> Option<String> {
        let is_long = |&(table, key): &(&str, &str)| {
            let list = self.tree.get(table).and_then(|table| table.get(key)?.as_array());
            list.is_some_and(|list| list.len() > MOST_REPEATED_VALUES)
        };
        let (table, key) = [("continuation", "values"), ("time", "save")].into_iter().find(is_long)?;
        let mut tree = self.changed_tree();
        tree[table][key] = Value::Array(vec![value.into()]);
        Some(tree.to_string())
    }

    fn changed_tree(&self) -> Table {
        let mut tree = Table::clone(&self.tree);
        for (name, value) in &self.changes {
            tree["parameters"][name] = Value::Float(*value);
        }
        tree
    }
}

/// Replaces a long list of values in a fingerprint by its checksum. Files of format versions 1 and 2 hold the list.
pub fn abridge_values(fingerprint: &mut [(String, String)]) {
    for (_, list) in fingerprint.iter_mut().filter(|(key, _)| key == "continuation.values") {
        let count = list.split(',').count();
        if count > MOST_REPEATED_VALUES {
            *list = format!("{count} values with checksum {:016x}", xxh3_64(list.as_bytes()));
        }
    }
}
