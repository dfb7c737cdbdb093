"""What `mpifit slurm` and `mpifit doctor` know: batch scripts, what a run needs, and what a site provides."""
