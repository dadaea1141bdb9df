//! Runs under `mpirun` or `srun`: every rank follows the same command, and rank 0 alone deals with the world.

use std::ffi::OsString;

use super::Status;
use crate::report::render_error;
use crate::{Cluster, Error};

/// Where MPI launchers put the number of processes.
const SIZE_VARIABLES: [&str; 3] = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"];
/// Slurm sets this for independent tasks too, so by itself it is no reason to start MPI.
const SLURM_TASKS: &str = "SLURM_STEP_NUM_TASKS";
/// Set to `off`, it makes each process a run of its own.
const MPI_SWITCH: &str = "REFRACT_MPI";

fn is_switched_off() -> bool {
    std::env::var(MPI_SWITCH).is_ok_and(|value| ["off", "0", "no", "false"].contains(&value.to_lowercase().as_str()))
}

fn count_in(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok()
}

/// The number of processes that a launcher says it has started. `mpirun` may itself use `srun`, so Slurm comes last.
fn processes() -> Option<usize> {
    SIZE_VARIABLES.into_iter().chain([SLURM_TASKS]).find_map(count_in)
}

/// Joins the other ranks, if an MPI launcher has started any.
pub fn join(arguments: &[OsString]) -> Option<Cluster> {
    let has_mpi = SIZE_VARIABLES.into_iter().chain(["PMIX_RANK"]).any(|name| std::env::var_os(name).is_some());
    let is_launched = has_mpi && processes() != Some(1) && !is_switched_off();
    is_launched.then(|| Cluster::join(arguments.iter().skip(1).cloned().collect::<Vec<_>>(), exit_with)).flatten()
}

/// For a process that has not joined a cluster, although it is one of several.
pub fn warning_when_alone() -> Option<String> {
    let size = processes().filter(|&size| size > 1 && !is_switched_off())?;
    let cause = match cfg!(feature = "mpi") {
        true => "MPI has not connected them; try mpirun, or srun --mpi=pmix",
        false => "this Refract was built without MPI; build it with --features mpi",
    };
    Some(format!(
        "each of the {size} processes is repeating the same work, unless their arguments differ, because {cause}; \
         for independent runs, set {MPI_SWITCH}=off"
    ))
}

/// For an error that cannot be returned, as it comes on another thread or in the middle of a method.
pub fn exit_with(error: &Error) -> ! {
    eprint!("{}", render_error(error, None, false));
    std::process::exit(Status::Invalid as i32)
}
