//! Writing through both of Open MPI's I/O layers: what it costs, whose settings count, and faults on one rank.

use std::ffi::CString;
use std::fs::{self, File};
use std::io::Read;
use std::os::fd::FromRawFd;
use std::os::unix::ffi::OsStrExt;

use crate::support::{Case, Counts, Job, assert_same_bits};

/// One Poisson solve, and one file.
const PLAIN: &str = "grid.cells = [64, 64]\nequation.source = 1\ncheckpoint.enabled = false";

/// Open MPI's own layer and ROMIO, whose name holds its version.
const LAYERS: [&str; 2] = ["ompio", "^ompio"];

fn through<'c>(case: &'c Case, layer: &str, ranks: usize) -> Job<'c> {
    case.on(ranks).env("OMPI_MCA_io", layer)
}

/// The names that appear in a folder while `work` runs.
fn created_in(case: &Case, folder: &str, work: impl FnOnce()) -> Vec<String> {
    fs::create_dir_all(case.path(folder)).unwrap();
    let path = CString::new(case.path(folder).as_os_str().as_bytes()).unwrap();
    // SAFETY: `path` is a C string that outlives the call, and the new descriptor gets one owner.
    let mut watch = unsafe {
        let descriptor = libc::inotify_init1(libc::IN_NONBLOCK | libc::IN_CLOEXEC);
        assert!(libc::inotify_add_watch(descriptor, path.as_ptr(), libc::IN_CREATE) >= 0);
        File::from_raw_fd(descriptor)
    };
    work();
    let mut events = vec![0; 1 << 16];
    let length = watch.read(&mut events).unwrap();
    let (mut rest, mut names) = (&events[..length], Vec::new());
    while let Some((head, tail)) = rest.split_first_chunk::<{ size_of::<libc::inotify_event>() }>() {
        let name;
        (name, rest) = tail.split_at(u32::from_ne_bytes(*head.last_chunk().unwrap()) as usize);
        names.push(String::from_utf8_lossy(name).trim_end_matches('\0').to_owned());
    }
    names
}

/// The bytes written over those of the files, and the first rank's collective calls in the whole run.
fn cost(case: &Case, job: Job, cells: usize) -> [f64; 2] {
    job.set(format!("grid.cells=[{cells},{cells}]")).spied(":").solve();
    let (counts, size) = (Counts::take(case), case.path("out/solution.h5").metadata().unwrap().len());
    [counts.total("wchar") / size as f64, counts.most("collectives")]
}

/// At 4096^2 a rank's part on 4 ranks is larger than the buffer in which MPI-IO may gather it.
fn assert_cost_is_linear(case: &Case, job: Job, name: &str) {
    let [[_, few], [written, many]] = [2048, 4096].map(|cells| cost(case, job.clone(), cells));
    println!("{name}: {written:.4} times the file written; {few} collectives at 2048^2, {many} at 4096^2");
    assert!((1.0..1.1).contains(&written), "{name} wrote {written} times the file");
    assert!(many <= 4.0 * few, "{name} made {few} collective calls, and {many} for four times the size");
}

#[test]
fn each_byte_is_written_once_and_a_checkpoint_is_one_file() {
    let case = Case::new(PLAIN);
    for (layer, ranks) in LAYERS.into_iter().flat_map(|layer| [(layer, 4), (layer, 16)]) {
        let job = through(&case, layer, ranks);
        assert_cost_is_linear(&case, job.clone(), &format!("{layer} on {ranks} ranks"));
        let created =
            created_in(&case, "out/checkpoint", || drop(job.set("checkpoint.enabled=true").solve()));
        assert!(matches!(&created[..], [only] if only.starts_with(".mode-0000.h5")), "{created:?}");
    }
}

#[test]
fn a_site_that_has_romio_gather_the_data_gets_that_at_no_extra_bytes() {
    let case = Case::new(PLAIN);
    case.write("hints", "romio_cb_write enable\n");
    let job = through(&case, LAYERS[1], 4).env("ROMIO_HINTS", case.path("hints").to_str().unwrap());
    assert_cost_is_linear(&case, job.clone(), "ROMIO, gathering");
    job.set("grid.cells=[1024,1024]").spied(":").solve();
    let counts = Counts::take(&case);
    assert!(counts.most("wchar") > 0.9 * counts.total("wchar"), "one rank should write for all");
    assert_eq!(counts.total("hints"), 0.0);
}

#[test]
fn a_sites_choice_of_open_mpis_collective_stands() {
    let case = Case::new(PLAIN);
    case.write("site.conf", "fcoll = dynamic\n");
    let file = case.path("site.conf");
    let share_of_one_rank = |name: &str, value: &str| {
        let job = through(&case, LAYERS[0], 4).env("OMPI_MCA_io_ompio_num_aggregators", "1").env(name, value);
        job.set("grid.cells=[1024,1024]").spied(":").solve();
        let counts = Counts::take(&case);
        counts.most("wchar") / counts.total("wchar")
    };
    assert!(share_of_one_rank("NOTHING", "") < 0.3);
    assert!(share_of_one_rank("OMPI_MCA_fcoll", "dynamic") > 0.9);
    assert!(share_of_one_rank("OMPI_MCA_mca_base_param_files", file.to_str().unwrap()) > 0.9);
}

#[test]
fn a_large_file_gets_more_stripes_only_where_the_site_leaves_it_one() {
    let case = Case::new(PLAIN);
    case.write("hints", "striping_factor 1\n");
    let stripes = |cells: &str, orders: &str| {
        case.on(2).set(format!("grid.cells={cells}")).spied(orders).solve();
        let counts = Counts::take(&case);
        assert!(counts.total("created_by_mpi") > 0.0, "a site's hints apply only if MPI-IO creates the file");
        counts.total("stripes")
    };
    assert_eq!(stripes("[4096,4096]", "export SPY_STRIPES=1"), 2.0);
    assert_eq!(stripes("[4096,4096]", "export SPY_STRIPES=4"), 0.0);
    assert_eq!(stripes("[4096,4096]", "export SPY_STRIPES=1 ROMIO_HINTS=$PWD/hints"), 0.0);
    assert_eq!(stripes("[64,64]", "export SPY_STRIPES=1"), 0.0);
}

#[test]
fn a_write_that_fails_or_is_lost_on_one_rank_ends_the_job_in_order() {
    let case = Case::new(PLAIN);
    let first = case.on(1).solve();
    let solution = case.read("out/solution.h5");
    let faults = [
        (2, "SPY_FAIL_IN=MPI_File_write_at_all", "Input/output error"),
        (1, "SPY_LOSE_IN=MPI_File_write_at_all", "does not read back"),
        // HDF5 writes its own description as it closes the file.
        (0, "SPY_FAIL_IN=MPI_File_write_at", "Input/output error"),
    ];
    for layer in LAYERS {
        for (rank, fault, reason) in faults {
            let orders = format!("if [ $RANK = {rank} ]; then export {fault}; fi");
            let failed = through(&case, layer, 3).set("equation.source=2").spied(&orders).ends_with(1);
            assert_eq!(failed.assert_error(&["solution.h5", reason]).text("status"), "failed");
            assert_eq!(
                case.list("out"),
                ["solution.h5", "solution.xdmf", "summary.earlier.json", "summary.json"]
            );
            assert!(case.read("out/solution.h5") == solution);
        }
        assert_same_bits(&through(&case, layer, 3).output("again").solve(), &first);
    }
}

/// These gather in several rounds. `dynamic` then deadlocks, and `vulcan` loses the write without a word.
#[test]
fn a_failure_on_the_rank_that_writes_for_all_is_no_hang() {
    let case = Case::new(PLAIN);
    case.write("hints", "romio_cb_write enable\ncb_buffer_size 4096\n");
    let sites = [
        "ROMIO_HINTS=$PWD/hints OMPI_MCA_io=^ompio",
        "OMPI_MCA_fcoll=dynamic OMPI_MCA_io_ompio_bytes_per_agg=4096",
        "OMPI_MCA_fcoll=vulcan OMPI_MCA_io_ompio_bytes_per_agg=4096 OMPI_MCA_fcoll_vulcan_async_io=2",
    ];
    let fault = "if [ $RANK = 0 ]; then export SPY_FAIL_IN=MPI_File_write_at_all; fi";
    for site in sites {
        let failed = case.on(2).spied(&format!("export {site}; {fault}")).ends_with(1);
        failed.assert_error(&["cannot write out/solution.h5"]);
        assert!(!case.list("out").iter().any(|name| name.contains("solution")), "{failed}");
    }
}

#[test]
fn a_close_that_takes_over_a_minute_is_no_failure() {
    let case = Case::new(PLAIN);
    let slow = case.on(2).spied("export SPY_SLOW_CLOSE=70").solve();
    assert_same_bits(slow.assert_no_warning(), &case.on(1).solve());
}
