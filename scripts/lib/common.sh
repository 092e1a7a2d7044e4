# shellcheck shell=bash
# What every shell script starts with: the checkout, the site's settings and the program.

# No `set -u`: module systems read unset variables, and so does an empty array before Bash 4.4.
set -eo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
target_dir=${CARGO_TARGET_DIR:-$root/target}
[[ $target_dir == /* ]] || target_dir=$PWD/$target_dir

say() { printf '%s\n' "$*" >&2; }

# Ends the script with the status for bad input.
die() {
    say "error: $*"
    exit 2
}

have() { command -v "$1" >/dev/null; }

# Prints the comment at the top of the running script.
usage() { sed -n '2,/^[^#]/s/^# \{0,1\}//p' "$0"; }

# shellcheck source=slurm/site.sh
source "$root/slurm/site.sh"
if [[ -n $ADOMSOLVE_SITE ]]; then
    [[ -f $ADOMSOLVE_SITE ]] || die "ADOMSOLVE_SITE names $ADOMSOLVE_SITE, which is not a file"
    # Jobs and builds may start in another folder.
    ADOMSOLVE_SITE=$(realpath "$ADOMSOLVE_SITE")
    # shellcheck source=/dev/null
    source "$ADOMSOLVE_SITE"
fi
solver=${ADOMSOLVE_BIN:-${solver:-$target_dir/release/adomsolve-mpi}}

enter_site() {
    load_modules || die "load_modules failed; correct it in ${ADOMSOLVE_SITE:-$root/slurm/site.sh}"
}

require_solver() {
    have "$solver" || die "$solver is not there; build it with $root/scripts/setup"
}

# nproc would report an OpenMP thread limit instead, and many sites set one.
cpu_count() { env -u OMP_NUM_THREADS -u OMP_THREAD_LIMIT nproc; }

# Logs how many ranks share this node's CPUs. A scaling study reads the line to spot oversubscription.
report_placement() { say "placement: $1 ranks on $(cpu_count) CPUs of $(uname -n)"; }

# Open MPI refuses to run as root, as in a container, or with more ranks than cores.
permit_local_ranks() {
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=1
    export PRTE_MCA_rmaps_default_mapping_policy=${PRTE_MCA_rmaps_default_mapping_policy:-:oversubscribe}
}
