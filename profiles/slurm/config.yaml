# A SLURM cluster. What differs between clusters is in site.yaml; see docs/cluster.md.
executor: slurm
jobs: 100
scheduler: greedy
local-cores: 1
# Each attempt asks for twice the memory and time of the one before.
retries: 2
keep-going: true
rerun-incomplete: true
show-failed-logs: true
# ringfisher locks the output folder itself, with a lock that a killed run does not leave behind.
nolock: true
# A network file system may take this many seconds to show another node's file.
latency-wait: 60

# The default, sacct, waits for ever on a cluster without accounting, and can miss a scancel.
# With squeue, ringfisher.pipeline.slurm.plugin does the watching.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
slurm-jobname-prefix: ringfisher
# Otherwise an extra shell reads the command, and expands any $ in a path.
slurm-pass-command-as-script: true
# Do not add slurm-array-jobs: it checks each task against the first task's output, and deletes
# good results. Groups pack the short jobs instead.

# The jobs of a group take turns: each needs the one `turn` that a SLURM job has. So a group asks
# for one GPU and the memory of its largest job, and only the times add up.
default-resources: {turn: 1}
resources: {turn: 1}
set-resource-scopes: {turn: local}

# The most short jobs of one stage that share a SLURM job.
group-components:
  basis_group: 8
  picture_group: 8
  observation_group: 8
  coolest_group: 8
  rays_group: 8
  response_group: 8
  maps_group: 8
  transfer_group: 8
  sensitivity_group: 8
  evidence_group: 8
  comparison_group: 8
  population_group: 8
  linearity_group: 8
  subhalos_group: 8
  detections_group: 8
  signal_group: 8
  forecast_group: 8
  mock_group: 8
  search_group: 8
  completeness_group: 8
  posterior_group: 8
  reach_group: 8
  survey_group: 8
  gather_group: 8
  table_group: 16
  figure_group: 16
