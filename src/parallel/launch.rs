//! Starting and ending MPI, and checking that the launcher matches the library.

use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;
use xxhash_rust::xxh3::xxh3_64;

use super::World;

/// Lowers the most values that one message carries, to exercise the path that huge grids take.
const LIMIT_VARIABLE: &str = "ADOMSOLVE_MESSAGE_LIMIT";
/// If it is set, ranks exchange as they do between nodes, so that one machine can test that.
const NODES_VARIABLE: &str = "ADOMSOLVE_SEPARATE_NODES";
/// Keeps a message's size in bytes, too, within 32 bits, which some transports need.
const MESSAGE_LIMIT: usize = i32::MAX as usize / size_of::<f64>();

/// MPI, initialised. Dropping it finalises MPI, which is collective.
pub struct Session {
    _universe: Universe,
    world: World,
}

impl Session {
    /// Initialises MPI and makes a panic on any rank end the whole job; `None` if MPI was in use before.
    pub fn start() -> Option<Self> {
        // Other threads keep the folder's lock and watch over writes, and never call MPI.
        let (universe, _) = mpi::initialize_with_threading(mpi::Threading::Funneled)?;
        let communicator = universe.world();
        let mut world = World {
            rank: communicator.rank() as usize,
            size: communicator.size() as usize,
            job_size: communicator.size() as usize,
            message_limit: MESSAGE_LIMIT,
            is_one_node: false,
        };
        // Unwinding would reach MPI_Finalize, which waits for ranks that wait for this one.
        std::panic::set_hook(Box::new(move |panic| {
            eprintln!("error: internal failure on rank {}: {panic}", world.rank);
            SimpleCommunicator::world().abort(1);
        }));
        let lowered = world.on_root(|| std::env::var(LIMIT_VARIABLE).ok()?.parse::<usize>().ok());
        world.message_limit = lowered.unwrap_or(MESSAGE_LIMIT).clamp(1, MESSAGE_LIMIT);
        let is_spread = world.on_root(|| std::env::var_os(NODES_VARIABLE).is_some());
        world.is_one_node = !is_spread && world.sum_on_node(1.0) == world.size as f64;
        Some(Self { _universe: universe, world })
    }

    pub fn world(&self) -> World {
        self.world
    }
}

/// The MPI library's name and version. It needs no session.
pub fn library_version() -> String {
    let text = mpi::environment::library_version().unwrap_or_default();
    let headline = text.split([',', '\n', '\0']).next().unwrap_or_default();
    headline.split_whitespace().collect::<Vec<_>>().join(" ")
}

/// One of several processes that a launcher has started, but that MPI sees alone: a task of a farm, or a rank under
/// the launcher of another MPI.
#[derive(Clone, Copy, Debug)]
pub struct LoneTask {
    pub tasks: usize,
    /// Its place among them.
    pub index: usize,
    /// Tells their launch from others; `None` in a job's script, which only may start tasks.
    pub launch: Option<u64>,
}

/// The variables in which a launcher tells a process of the launch.
struct Launcher {
    size: &'static str,
    rank: &'static str,
    identity: &'static [&'static str],
}

const LAUNCHERS: [Launcher; 3] = [
    Launcher {
        size: "OMPI_COMM_WORLD_SIZE",
        rank: "OMPI_COMM_WORLD_RANK",
        identity: &["PMIX_NAMESPACE", "OMPI_MCA_orte_precondition_transports"],
    },
    Launcher { size: "PMI_SIZE", rank: "PMI_RANK", identity: &["PMI_JOBID", "PMI_KVSNAME"] },
    Launcher {
        size: "SLURM_STEP_NUM_TASKS",
        rank: "SLURM_PROCID",
        identity: &["SLURM_JOB_ID", "SLURM_STEP_ID", "SLURM_RESTART_COUNT"],
    },
];

impl LoneTask {
    /// `None` if MPI sees all the ranks that were asked for.
    pub fn of(world: World) -> Option<Self> {
        let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
        let launched = LAUNCHERS.iter().find_map(|launcher| {
            let mut identity: Vec<_> =
                launcher.identity.iter().filter_map(|name| std::env::var(name).ok()).collect();
            if identity.is_empty() {
                identity.push(std::os::unix::process::parent_id().to_string());
            }
            let launch = Some(xxh3_64(identity.join(" ").as_bytes()));
            Some(Self { tasks: number(launcher.size)?, index: number(launcher.rank).unwrap_or(0), launch })
        });
        let in_script = || Some(Self { tasks: number("SLURM_NTASKS")?, index: 0, launch: None });
        launched.or_else(in_script).filter(|task| world.size == 1 && task.tasks > 1)
    }
}

/// Whether a launcher started this process, and so perhaps others. It needs no session.
pub fn is_launched() -> bool {
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"].iter().any(|name| std::env::var_os(name).is_some())
}
