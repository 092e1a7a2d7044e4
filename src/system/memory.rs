//! How much memory is left and how much was used, from Linux's `/proc` and control groups.

use std::fs;
use std::path::{Path, PathBuf};

/// Where one version of control groups keeps its memory figures.
struct Controller {
    file_system: &'static str,
    /// Its name in `/proc/self/cgroup` and in the mount's options; version 2 has none.
    name: &'static str,
    limit: &'static str,
    usage: &'static str,
    /// Entries of `memory.stat` that count as usage, but that the kernel gives back on demand.
    reclaimable: &'static [&'static str],
}

const CONTROLLERS: [Controller; 2] = [
    Controller {
        file_system: "cgroup",
        name: "memory",
        limit: "memory.limit_in_bytes",
        usage: "memory.usage_in_bytes",
        reclaimable: &["total_active_file", "total_inactive_file"],
    },
    Controller {
        file_system: "cgroup2",
        name: "",
        limit: "memory.max",
        usage: "memory.current",
        reclaimable: &["active_file", "inactive_file", "slab_reclaimable"],
    },
];

impl Controller {
    /// This process's group and each visible group above it: Slurm limits the job, not the task.
    fn groups(&self, root: &Path) -> Vec<PathBuf> {
        let names_it = |list: &str| list.split(',').any(|entry| entry == self.name);
        let memberships = text(&root.join("proc/self/cgroup"));
        let own = memberships.lines().find_map(|line| {
            let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
            names_it(controllers).then_some(Path::new(path))
        });
        let groups_under = |mount: &str| {
            let (place, kind) = mount.split_once(" - ")?;
            let (mut place, mut kind) = (place.split(' '), kind.split(' '));
            if kind.next()? != self.file_system || !(self.name.is_empty() || names_it(kind.nth(1)?)) {
                return None;
            }
            // A container mounts only its own part of the hierarchy.
            let inside = own?.strip_prefix(place.nth(3)?).ok()?;
            let top = root.join(place.next()?.trim_start_matches('/'));
            Some(inside.ancestors().map(|group| top.join(group)).collect())
        };
        text(&root.join("proc/self/mountinfo")).lines().find_map(groups_under).unwrap_or_default()
    }

    /// The room under one group's limit; `None` if it has no limit.
    fn room(&self, group: &Path) -> Option<u64> {
        let number = |file: &str| text(&group.join(file)).trim().parse::<u64>().ok();
        let statistics = text(&group.join("memory.stat"));
        let cache = self.reclaimable.iter().filter_map(|key| entry(&statistics, key)).sum();
        Some(number(self.limit)?.saturating_sub(number(self.usage).unwrap_or(0).saturating_sub(cache)))
    }
}

/// A file's text; empty if the system has no such file.
fn text(path: &Path) -> String {
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).into_owned()
}

/// The number after `key`, on the line that begins with it.
fn entry(table: &str, key: &str) -> Option<u64> {
    table.lines().find_map(|line| {
        let rest = line.strip_prefix(key).filter(|rest| rest.starts_with(char::is_whitespace))?;
        rest.split_whitespace().next()?.parse().ok()
    })
}

fn available_under(root: &Path) -> Option<u64> {
    let node = entry(&text(&root.join("proc/meminfo")), "MemAvailable:").map(|kib| kib * 1024);
    let rooms = CONTROLLERS.iter().flat_map(|controller| {
        controller.groups(root).into_iter().filter_map(|group| controller.room(&group))
    });
    rooms.chain(node).min()
}

fn address_space_under(root: &Path) -> Option<u64> {
    let (limits, status) = (text(&root.join("proc/self/limits")), text(&root.join("proc/self/status")));
    let left = |(limit, used)| Some(entry(&limits, limit)?.saturating_sub(entry(&status, used)? * 1024));
    [("Max address space", "VmSize:"), ("Max data size", "VmData:")].into_iter().filter_map(left).min()
}

/// What the ranks on this node can still allocate between them; `None` if the system does not say.
pub fn available_bytes() -> Option<u64> {
    available_under(Path::new("/"))
}

/// What `ulimit -v` and `ulimit -d` still allow this process; `None` if neither is set.
pub fn address_space_left() -> Option<u64> {
    address_space_under(Path::new("/"))
}

/// The most memory that this process has had resident; 0 if the system does not say.
pub fn peak_bytes() -> u64 {
    entry(&text(Path::new("/proc/self/status")), "VmHWM:").map_or(0, |kib| kib * 1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn system(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, content) in files {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, content).unwrap();
        }
        root
    }

    const NODE: (&str, &str) = ("proc/meminfo", "MemTotal:  900 kB\nMemAvailable:     500 kB\n");

    #[test]
    fn without_a_limit_the_node_decides() {
        assert_eq!(available_under(system(&[NODE]).path()), Some(512_000));
        assert_eq!(available_under(system(&[]).path()), None);
    }

    #[test]
    fn a_version_2_limit_on_the_job_binds_its_tasks_and_cache_is_free() {
        let root = system(&[
            NODE,
            ("proc/self/cgroup", "0::/job_7/step_0/task_1\n"),
            ("proc/self/mountinfo", "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"),
            ("cg/job_7/step_0/task_1/memory.max", "max\n"),
            ("cg/job_7/memory.max", "9000\n"),
            ("cg/job_7/memory.current", "8000\n"),
            ("cg/job_7/memory.stat", "anon 1000\nshmem 1000\ninactive_file 4000\nactive_file 2000\n"),
            ("cg/job_8/memory.max", "10\n"),
        ]);
        assert_eq!(available_under(root.path()), Some(7000));
    }

    #[test]
    fn a_version_1_limit_is_found_inside_a_container() {
        let mounts = "33 32 0:30 /box /cg/cpu rw - cgroup cgroup rw,cpu\n\
                      36 32 0:33 /box /cg/memory rw - cgroup cgroup rw,memory\n";
        let root = system(&[
            NODE,
            ("proc/self/cgroup", "5:cpu:/box\n4:memory:/box/task\n0::/\n"),
            ("proc/self/mountinfo", mounts),
            ("cg/memory/task/memory.limit_in_bytes", "9223372036854771712\n"),
            ("cg/memory/memory.limit_in_bytes", "6000\n"),
            ("cg/memory/memory.usage_in_bytes", "5000\n"),
            ("cg/memory/memory.stat", "inactive_file 1\ntotal_inactive_file 3000\n"),
        ]);
        assert_eq!(available_under(root.path()), Some(4000));
    }

    #[test]
    fn the_tighter_process_limit_counts() {
        let left = |data: &str, space: &str| {
            let limits = format!("Max data size  {data}  unlimited  bytes\nMax address space  {space}  9\n");
            let status = ("proc/self/status", "VmSize:\t  8 kB\nVmData:\t  2 kB\n");
            address_space_under(system(&[("proc/self/limits", &limits), status]).path())
        };
        assert_eq!(left("unlimited", "unlimited"), None);
        assert_eq!(left("unlimited", "10000"), Some(10000 - 8192));
        assert_eq!(left("3000", "10000"), Some(3000 - 2048));
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn the_peak_outlasts_the_memory() {
        drop(std::hint::black_box(vec![1u8; 64 << 20]));
        assert!(peak_bytes() >= 60 << 20);
    }
}
