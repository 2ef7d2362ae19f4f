#!/bin/bash
# Runs a job to its end over as many allocations as it takes:
#
#   sbatch jobs/requeue.slurm JOB.toml OUT.h5 [more options of mporg run]
#
# Five minutes before the time limit Slurm signals this script. mporg then saves and exits with
# status 75, and the script puts itself back in the queue. To stop for good, use scancel.
#
#SBATCH --job-name=mporg
#SBATCH --ntasks=128
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
usage="usage: sbatch requeue.slurm JOB.toml OUT.h5 [options]"
job=${1:?$usage}
output=${2:?$usage}

# Load the site's modules and activate mporg's environment here. If `srun mporg doctor` fails,
# name the MPI's plugin: export SLURM_MPI_TYPE=pmix, or pmi2.

# In the background, because bash runs no trap while it waits for a foreground command.
srun --kill-on-bad-exit mporg run "$job" -o "$output" "${@:3}" &
step=$!
trap 'interrupted=1; kill -USR1 "$step"' USR1

# A trap also ends the wait, long before the ranks have saved.
interrupted=1
while ((interrupted)); do
    interrupted=0
    wait "$step"
    status=$?
done

# A signal that comes while Python is still starting ends the ranks before they do anything.
if ((status == 75 || status == 128 + $(kill -l USR1))); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
