//! Starting and ending MPI, and checking that the launcher matches the library.

use mpi::environment::Universe;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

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

/// The number of ranks that a launcher or a job asked for, and this process's place among them.
fn launched_as() -> Option<(usize, usize)> {
    const SIZE_AND_RANK: [(&str, &str); 4] = [
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
        ("PMI_SIZE", "PMI_RANK"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
        ("SLURM_NTASKS", "SLURM_PROCID"),
    ];
    let number = |name: &str| std::env::var(name).ok()?.parse::<usize>().ok();
    SIZE_AND_RANK.iter().find_map(|(size, rank)| Some((number(size)?, number(rank).unwrap_or(0))))
}

/// Whether a launcher started this process, and so perhaps others. It needs no session.
pub fn is_launched() -> bool {
    ["OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK"].iter().any(|name| std::env::var_os(name).is_some())
}

/// The number of ranks asked for and this process's place among them, if MPI sees only one of several.
pub fn launcher_mismatch(world: World) -> Option<(usize, usize)> {
    launched_as().filter(|&(asked, _)| world.size == 1 && asked > 1)
}
