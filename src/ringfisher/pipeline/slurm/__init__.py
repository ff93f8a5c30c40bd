"""Running on SLURM: checking the site, mending Snakemake's plugin, and the controller as a job."""
