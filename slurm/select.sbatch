#!/bin/bash
# Usage: sbatch slurm/select.sbatch ALIGNMENT [options of mpifit select]
# If the time runs out, submit the same command again: it resumes from the checkpoint.
#SBATCH --job-name=mpifit
#SBATCH --ntasks=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00

# Load your site's MPI module and activate mpifit's environment here.
mpirun -n "$SLURM_NTASKS" mpifit select "$@"
