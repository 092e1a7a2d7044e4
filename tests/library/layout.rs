//! The source's imports point down the table in `docs/development.md`, so that no two of its rows import each other.

use std::fs;
use std::path::Path;

/// The text of a module's files, without their tests.
fn source(path: &Path) -> String {
    if path.file_stem().is_some_and(|stem| stem == "tests") {
        return String::new();
    }
    match fs::read_dir(path) {
        Ok(entries) => entries.map(|entry| source(&entry.unwrap().path())).collect(),
        Err(_) => {
            fs::read_to_string(path).unwrap().split("#[cfg(test)]\nmod tests {").next().unwrap().to_owned()
        }
    }
}

#[test]
fn imports_point_down_the_table() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let manual = fs::read_to_string(root.join("docs/development.md")).unwrap();
    let table = manual
        .lines()
        .skip_while(|line| !line.starts_with("| In `src/`"))
        .take_while(|line| !line.is_empty());
    let rows: Vec<Vec<&str>> = table
        .skip(2)
        .map(|line| line.split('|').nth(1).unwrap().split('`').skip(1).step_by(2).collect())
        .collect();
    let module = |entry: &str| entry.trim_end_matches('/').trim_end_matches(".rs").to_owned();

    for entry in fs::read_dir(root.join("src")).unwrap() {
        let name = module(entry.unwrap().file_name().to_str().unwrap());
        let is_listed = rows.iter().flatten().any(|listed| module(listed) == name);
        assert!(is_listed || ["lib", "main", "testing"].contains(&&name[..]), "the table lacks {name}");
    }
    for (index, row) in rows.iter().enumerate() {
        for lower in row {
            let text = source(&root.join("src").join(lower));
            let code: String = text.lines().filter(|line| !line.trim_start().starts_with("//")).collect();
            for higher in rows[..index].iter().flatten().map(|entry| module(entry)) {
                assert!(!code.contains(&format!("crate::{higher}::")), "{lower} imports {higher}");
            }
        }
    }
}
