//! `branch.csv` and `time.csv`: a line of names, and one for each point or step.

use std::collections::HashMap;

use serde_json::Value;

#[derive(Clone)]
pub struct Column {
    name: String,
    /// The keys that lead to its value in an entry of the summary.
    pub path: Vec<String>,
}

pub fn heading(columns: &[Column]) -> String {
    Vec::from_iter(columns.iter().map(|column| &column.name[..])).join(",") + "\n"
}

pub fn line(columns: &[Column], entry: &Value) -> String {
    let cell = |column: &Column| {
        let value = column
            .path
            .iter()
            .try_fold(entry, |value, key| value.get(key).or_else(|| value.get(key.parse::<usize>().ok()?)));
        value.filter(|value| !value.is_null()).map(Value::to_string).unwrap_or_default()
    };
    Vec::from_iter(columns.iter().map(cell)).join(",") + "\n"
}

/// What stands for each region, or each integral, in the names of its columns. No two are equal, and none needs quotes.
///
/// Signs become `_`, unless that gives two regions one label. Those keep their names, with `%` and a hexadecimal code
/// for what a reader of the table would trip over.
fn labels(names: &[&str]) -> Vec<String> {
    let plain = |name: &str| name.replace(|c: char| !c.is_alphanumeric() && c != '-', "_");
    let mut counts = HashMap::<_, usize>::new();
    names.iter().for_each(|name| *counts.entry(plain(name)).or_default() += 1);
    let escape = |c: char| match c.is_ascii_control() || ",\"#% ".contains(c) {
        true => format!("%{:02X}", u32::from(c)),
        false => c.into(),
    };
    let label = |name: &&str| {
        if counts[&plain(name)] == 1 { plain(name) } else { name.chars().map(escape).collect() }
    };
    names.iter().map(label).collect()
}

/// For entries like this one: the key that is `leading`, u, some `others`, and then all that is measured.
pub fn columns(entry: &Value, leading: &str, others: &[&str]) -> Vec<Column> {
    let column =
        |name: String, path: &[&str]| Column { name, path: path.iter().map(|&key| key.to_owned()).collect() };
    let names =
        |key: &str| Vec::from_iter(entry[key].as_object().into_iter().flatten().map(|(name, _)| &name[..]));
    let labelled = |key: &str| names(key).into_iter().zip(labels(&names(key)));
    let mut columns = vec![column(leading.into(), &[leading])];
    columns.extend(names("u").into_iter().map(|name| column(format!("u_{name}"), &["u", name])));
    columns.extend(others.iter().map(|&name| column(name.into(), &[name])));
    let probes = 0..entry["probes"].as_array().map_or(0, Vec::len);
    columns.extend(
        probes.map(|index| column(format!("probe_{index}"), &["probes", &index.to_string(), "value"])),
    );
    columns
        .extend(names("inflow").into_iter().map(|side| column(format!("inflow_{side}"), &["inflow", side])));
    for (name, label) in labelled("regions") {
        columns.push(column(format!("{label}_inflow"), &["regions", name, "inflow"]));
        columns.push(column(format!("{label}_u_mean"), &["regions", name, "u", "mean"]));
    }
    columns.extend(
        labelled("integrals").map(|(name, label)| column(format!("integral_{label}"), &["integrals", name])),
    );
    columns
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn only_labels_that_would_be_equal_keep_their_signs() {
        let names = ["V+", "V\u{b1}", "V_", "V,", "V-", "hot spot", "I+"];
        assert_eq!(labels(&names), ["V+", "V\u{b1}", "V_", "V%2C", "V-", "hot_spot", "I_"]);
    }

    proptest! {
        #![proptest_config(seeded(300))]

        #[test]
        fn labels_differ_and_need_no_quotes(names in prop::collection::hash_set("[2C_+,%\"\n]{0,3}", 0..40)) {
            let labels = labels(&names.iter().map(String::as_str).collect::<Vec<_>>());
            prop_assert_eq!(labels.iter().collect::<HashSet<_>>().len(), names.len());
            prop_assert!(!labels.concat().contains([',', '"', '\n']));
        }
    }
}
