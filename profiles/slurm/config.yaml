# snakemake --workflow-profile slurm all        docs/clusters.md says how to adapt it to a site.
executor: slurm
jobs: 50    # in the queue at once
cores: 4    # at most, for one queued job; each job of the workflow takes one
retries: 2  # each retry doubles memory and run time, whose first values follow the problem's size
keep-going: true
latency-wait: 60
rerun-incomplete: true
scheduler: greedy

# default-resources:
#   slurm_account: my_project
#   slurm_partition: short
# slurm-status-command: squeue  # on a cluster without accounting

# Most jobs take about a second, so they are queued in batches. A batch keeps to one step of the
# pipeline: one that spanned more would grow to hold every sweep that shares a receiver.
groups:
  build_povm: operators
  find_minima: operators
  observe: observations
  bound_photon_numbers: bounds
  solve: solves
  restore_certificate: certificates
  present_study: results
  tabulate: results
group-components:
  operators: 20
  observations: 40
  bounds: 40
  solves: 12
  certificates: 40
  results: 20
