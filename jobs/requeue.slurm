#!/bin/bash
# Runs a job to its end over as many allocations as it takes:
#
#   sbatch jobs/requeue.slurm JOB.toml OUT.h5 [more options of mporg run]
#
# Five minutes before the time limit Slurm signals this script. mporg then saves and exits with
# status 75, and the script puts itself back in the queue, unless the round saved nothing. To stop
# for good, use scancel.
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

saved() { mporg status --saved "$output" 2>/dev/null || echo 0; }
step=
trap 'interrupted=1; kill -USR1 "$step" 2>/dev/null' USR1
before=$(saved)

# In the background, because bash runs no trap while it waits for a foreground command.
srun --kill-on-bad-exit mporg run "$job" -o "$output" "${@:3}" &
step=$!

# A trap also ends the wait, long before the ranks have saved.
interrupted=1
while ((interrupted)); do
    interrupted=0
    wait "$step"
    status=$?
done

# Once a rank has exited with 75, srun kills any slower ones, and returns their signal instead.
if ((status == 75 || status > 128)); then
    if (($(saved) == before)); then
        echo "no sample was saved in this allocation, so the job is not requeued" >&2
        exit 1
    fi
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
