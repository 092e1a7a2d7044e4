//! Whole configurations, as users write them.

mod accepted;
mod fingerprints;
mod refused;

use super::*;

const SMALL: &str = "[grid]\ncells = [8, 6]\n";

fn attempt(text: &str, overrides: &[&str]) -> Result<(Config, Vec<String>)> {
    let overrides: Vec<String> = overrides.iter().map(|&text| text.into()).collect();
    parse_with_warnings(text, Path::new("runs/cfg.toml"), &overrides, None)
}

/// A small grid, then `text` from line 3 on.
fn small(text: &str, overrides: &[&str]) -> Config {
    attempt(&format!("{SMALL}{text}"), overrides).unwrap().0
}
