//! The environment in which tests start MPI.

/// Open MPI on one shared machine: any user, more ranks than cores, no binding, and no network.
pub const MPI_SETTINGS: [(&str, &str); 11] = [
    ("OMPI_ALLOW_RUN_AS_ROOT", "1"),
    ("OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "1"),
    ("OMPI_MCA_rmaps_base_oversubscribe", "1"),
    ("PRTE_MCA_rmaps_default_mapping_policy", ":oversubscribe"),
    ("OMPI_MCA_hwloc_base_binding_policy", "none"),
    ("OMPI_MCA_mpi_yield_when_idle", "1"),
    ("OMPI_MCA_pml", "ob1"),
    ("OMPI_MCA_btl", "self,vader"),
    ("OMPI_MCA_oob_tcp_if_include", "lo"),
    // A lone rank needs no daemon, which is slow to start.
    ("OMPI_MCA_ess_singleton_isolated", "1"),
    // After a status other than 0, mpirun would wait a second or two for ranks that have ended.
    ("OMPI_MCA_odls_base_sigkill_timeout", "0"),
];
