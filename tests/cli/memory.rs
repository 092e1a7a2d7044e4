//! Memory, net of what a process needs for a tiny grid.

use crate::support::{Case, Job};

const UNKNOWNS: f64 = 1535.0 * 1023.0;
/// What `--check` counts for a process itself.
const PROCESS_MIB: f64 = 40.0;

/// The sum over the ranks by the summary, and the largest of any rank as seen from outside.
fn peaks(case: &Case, cells: &str, settings: &[&str]) -> [f64; 2] {
    let mut running = case.on(3).set(cells).set_all(settings).arg("--overwrite").start();
    running.wait_for("");
    let (ranks, mut fullest) = (running.ranks(), 0.0);
    running.wait_until(|| {
        fullest = ranks.iter().filter_map(|rank| rank.memory_peak()).fold(fullest, f64::max);
        false
    });
    [running.wait().assert_status(0).number("peak_memory_bytes"), fullest]
}

fn needs_at_most(bytes_an_unknown: f64, settings: &[&str]) {
    let case = Case::example("test3");
    let [idle, _] = peaks(&case, "grid.cells=[8,8]", settings);
    let [sum, fullest] = peaks(&case, "grid.cells=[1536,1024]", settings);
    for total in [sum, 3.0 * fullest] {
        let used = (total - idle) / UNKNOWNS;
        assert!(used <= bytes_an_unknown, "{used} bytes an unknown; sum {sum}, fullest rank {fullest}");
    }
    assert!((sum - idle) / UNKNOWNS > 8.0, "the summary counts less than u itself");
}

#[test]
fn the_series_needs_at_most_m_plus_n_plus_10_fields_split_evenly() {
    for (modes, terms) in [(1, 1), (3, 5)] {
        let orders = [format!("solver.adomian_order={modes}"), format!("solver.conductivity_order={terms}")];
        needs_at_most(8.0 * f64::from(modes + terms + 10), &[&orders[0], &orders[1]]);
    }
}

/// Every Krylov method and multigrid, over many linear solves.
#[test]
fn newton_stays_within_what_the_check_counts() {
    let problems: [&[&str]; 4] = [
        &["grid.scheme=consistent", "equation.reaction=3e3*sinh(u)", "solver.preconditioner=poisson"],
        &["equation.reaction=u^3 - 60*u", "solver.preconditioner=poisson"],
        &["equation.reaction=1e6*(x < 0.3)*sinh(u)", "solver.preconditioner=multigrid"],
        &["equation.reaction=-20*exp(u/(1 + u/5))", "equation.source=0", "solver.preconditioner=poisson"],
    ];
    let case = Case::new(
        "equation = { conductivity = '1 + x', source = 30 }
        solver.method = 'newton'
        checkpoint.enabled = false",
    );
    let bytes =
        |cells: &str, settings| case.on(1).set(cells).set_all(settings).solve().number("peak_memory_bytes");
    for settings in problems {
        let check = case.on(1).set("grid.cells=[1024,640]").set_all(settings).arg("--check").run();
        let counted: f64 = check
            .stdout
            .split("memory per rank: about ")
            .nth(1)
            .unwrap()
            .split(" MiB")
            .next()
            .unwrap()
            .parse()
            .unwrap();
        let [whole, idle] = ["grid.cells=[1024,640]", "grid.cells=[8,8]"]
            .map(|cells| bytes(cells, settings) / f64::from(1 << 20));
        assert!(whole <= counted, "{settings:?} takes {whole} MiB in all, and {counted} are counted");
        let (used, counted) = (whole - idle, counted - PROCESS_MIB);
        assert!(
            (0.4 * counted..=counted).contains(&used),
            "{settings:?} takes {used} MiB, and {counted} are counted"
        );
    }
}

#[test]
fn the_check_counts_each_process_and_only_busy_ranks_as_in_use() {
    let case = Case::new("grid.cells = [8, 64]\nequation.source = 1");
    let check = |job: Job| job.arg("--check").solve().stdout;
    let estimate = check(case.on(1).arg("--ranks=1024"));
    assert!(estimate.contains("memory per rank: about 40.0 MiB, with 64 in use and 960 idle"), "{estimate}");
    assert!(estimate.contains("memory in all: about 40.0 GiB"), "{estimate}");
    let line = check(case.on(3).set("grid.cells=[64]"));
    assert!(line.contains("with 1 in use and 2 idle"), "{line}");
}
