#!/usr/bin/env bash
#SBATCH --job-name=adomsolve
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@60
#
# Solves one configuration, and requeues itself for as long as the run stops unfinished.
# Submit it with slurm/submit, or from the top of the checkout with
#
#   sbatch -n 64 -t 2:00:00 slurm/solve.sbatch CONFIG [solver options]

common=${ADOMSOLVE_ROOT:-$SLURM_SUBMIT_DIR}/scripts/lib/common.sh
if [[ ! -f $common ]]; then
    echo "error: cannot find the checkout; submit with slurm/submit, or set ADOMSOLVE_ROOT" >&2
    exit 2
fi
# shellcheck source=scripts/lib/common.sh
source "$common"

readonly STOPPED=75
# The launcher's start and end, which the solver's own clock does not see.
readonly LAUNCH_SECONDS=10
requeues=${SLURM_RESTART_COUNT:-0}

job_field() { squeue --noheader --jobs="$SLURM_JOB_ID" --Format="$1:40" | tr -d ' '; }

# Prints nothing if the job has no time limit.
seconds_left() {
    [[ $(job_field TimeLeft) =~ ^(([0-9]+)-)?(([0-9]+):)?([0-9]+):([0-9]+)$ ]] || return 0
    local part=("${BASH_REMATCH[@]}")
    echo $((((10#0${part[2]} * 24 + 10#0${part[4]}) * 60 + 10#${part[5]}) * 60 + 10#${part[6]}))
}

requeue() {
    if [[ $(job_field Requeue) == 0 ]]; then
        say "job: the run is unfinished, and this job may not be requeued"
    elif ((requeues >= max_requeues)); then
        say "job: the run is unfinished after $requeues requeues (max_requeues); submit it again to continue"
    else
        say "job: requeue $((requeues + 1)) of at most $max_requeues"
        scontrol requeue "$SLURM_JOB_ID" || say "job: Slurm refused the requeue; submit it again to continue"
    fi
    exit "$STOPPED"
}

# shellcheck disable=SC2317 # A trap calls it.
on_warning() {
    say "job: Slurm's warning signal came; asking the solver to stop"
    warned=yes
    [[ -z $launched ]] || kill -USR1 "$launched" 2>/dev/null || true
}

# Slurm sends SIGTERM for scancel, which must end the chain, and at the time limit, which must not.
# shellcheck disable=SC2317 # A trap calls it.
on_termination() {
    trap '' TERM
    terminated=yes
    if [[ -n $deadline ]] && ((SECONDS >= deadline - 2)); then
        say "job: the time limit came before the solver had stopped; raise warning_seconds"
        requeue
    fi
}

launched="" warned="" terminated="" deadline=""
trap on_warning USR1
trap on_termination TERM

[[ $# -gt 0 ]] || die "name a configuration: sbatch slurm/solve.sbatch CONFIG [solver options]"
enter_site
require_solver

start=--restart
arguments=()
for argument; do
    case $argument in
        --restart) ;;
        # Overwriting after a requeue would discard this job's own progress.
        --overwrite) ((requeues > 0)) || start=--overwrite ;;
        *) arguments+=("$argument") ;;
    esac
done
arguments+=("$start")

left=$(seconds_left)
if [[ -n $left ]]; then
    deadline=$((SECONDS + left))
    # First, so that a --walltime of the user's overrides it.
    arguments=(--walltime "$((left > LAUNCH_SECONDS ? left - LAUNCH_SECONDS : 1))s" "${arguments[@]}")
fi

# Where srun kills the other ranks at the first bad status, it reports that signal in place of 75.
# Waiting a minute instead still ends a job that has lost a rank.
[[ ${launcher[0]##*/} != srun ]] || export SLURM_KILL_BAD_EXIT=0 SLURM_WAIT=60

report_placement "${SLURM_TASKS_PER_NODE%%[^0-9]*}"
say "job: ${launcher[*]} $solver ${arguments[*]}"
# In the background, since Bash runs no trap while it waits for a foreground command.
"${launcher[@]}" "$solver" "${arguments[@]}" &
launched=$!
# A trap ends `wait` early, so ask for the status only once the launcher is gone.
while kill -0 "$launched" 2>/dev/null; do wait "$launched" || true; done
status=0
wait "$launched" || status=$?

# A warning kills a rank that has not yet set its handlers, at which point it has nothing to lose.
if [[ -n $warned && $status == $((128 + $(kill -l USR1))) ]]; then
    status=$STOPPED
fi
say "job: exit status $status"
# After scancel the solver may stop before SIGTERM reaches this shell, hence the look at the state.
if [[ $status == "$STOPPED" && -z $terminated && $(job_field State) == RUNNING ]]; then
    requeue
fi
exit "$status"
