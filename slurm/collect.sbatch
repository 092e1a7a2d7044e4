#!/usr/bin/env bash
#SBATCH --job-name=collect
#SBATCH --ntasks=1
#SBATCH --time=10
#
# Collects the scaling study in the given folder. scripts/scaling submits it to follow the study's runs.

# shellcheck source=scripts/lib/common.sh
source "$ADOMSOLVE_ROOT/scripts/lib/common.sh"

enter_site
exec "$root/scripts/scaling" collect "$1"
