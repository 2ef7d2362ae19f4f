#!/bin/bash
# Runs a job as an array of shards, one core each, to fill the gaps of a busy cluster:
#
#   sbatch --array=0-99 jobs/array.slurm JOB.toml FOLDER 100 [more options of mporg run]
#   mporg merge FOLDER/shard-*.h5 -o OUT.h5
#
# The third argument is the number of shards. It is not taken from the array, so that single
# shards can be submitted again, as with --array=7,42. A shard that runs out of time saves, and
# puts itself back in the queue, unless the round saved nothing.
#
#SBATCH --job-name=mporg
#SBATCH --ntasks=1
#SBATCH --time=4:00:00
#SBATCH --requeue
#SBATCH --open-mode=append

set -u
usage="usage: sbatch --array=0-99 array.slurm JOB.toml FOLDER 100 [options]"
job=${1:?$usage}
folder=${2:?$usage}
count=${3:?$usage}
shard=${SLURM_ARRAY_TASK_ID:?$usage}

# Load the site's modules and activate mporg's environment here.

mkdir -p "$folder"
output=$folder/shard-$shard.h5
saved() { mporg status --saved "$output" 2>/dev/null || echo 0; }
before=$(saved)

# mporg asks Slurm for the end of the allocation, and stops in time.
mporg run "$job" -o "$output" --shard "$shard/$count" --no-mpi "${@:4}"
status=$?

if ((status == 75)); then
    if (($(saved) == before)); then
        echo "no sample was saved in this allocation, so shard $shard is not requeued" >&2
        exit 1
    fi
    scontrol requeue "${SLURM_ARRAY_JOB_ID}_$shard"
fi
exit "$status"
