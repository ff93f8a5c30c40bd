"""What the Snakefile needs: a frozen run, its jobs and their resources, and SLURM."""
