//! `branch.csv`: a line of names, and one for each point.

use std::collections::HashMap;

use serde_json::Value;

/// The lines from `first` on, the names being line 0. The regions and the integrals are those of the last point, as a restart may have
/// changed them.
pub fn csv_from(points: &[Value], first: usize) -> String {
    let Some(last) = points.last() else { return String::new() };
    let named = ["regions", "integrals"].map(|key| {
        let names = Vec::from_iter(last[key].as_object().into_iter().flatten().map(|(name, _)| &name[..]));
        Vec::from_iter(names.iter().copied().zip(labels(&names)))
    });
    let cell = |(_, value): (String, &Value)| if value.is_null() { String::new() } else { value.to_string() };
    let line = |number: usize| {
        let cells: Vec<_> = match number.checked_sub(1) {
            None => columns(last, &named).into_iter().map(|(name, _)| name).collect(),
            Some(index) => columns(&points[index], &named).into_iter().map(cell).collect(),
        };
        cells.join(",") + "\n"
    };
    (first..=points.len()).map(line).collect()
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

/// It takes the name and the label of each region and of each integral.
fn columns<'p>(
    point: &'p Value,
    [regions, integrals]: &[Vec<(&str, String)>; 2],
) -> Vec<(String, &'p Value)> {
    let entries = |key: &str| point[key].as_object().into_iter().flatten();
    let mut columns = vec![("parameter".to_owned(), &point["parameter"])];
    columns.extend(entries("u").map(|(name, value)| (format!("u_{name}"), value)));
    columns.push(("stable".to_owned(), &point["stable"]));
    let probes = point["probes"].as_array().into_iter().flatten().enumerate();
    columns.extend(probes.map(|(index, probe)| (format!("probe_{index}"), &probe["value"])));
    columns.extend(entries("inflow").map(|(side, total)| (format!("inflow_{side}"), total)));
    for (name, label) in regions {
        let region = &point["regions"][name];
        columns.extend([
            (format!("{label}_inflow"), &region["inflow"]),
            (format!("{label}_u_mean"), &region["u"]["mean"]),
        ]);
    }
    columns.extend(
        integrals.iter().map(|(name, label)| (format!("integral_{label}"), &point["integrals"][name])),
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
