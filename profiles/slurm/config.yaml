# snakemake --workflow-profile slurm all        docs/guides/clusters.md says how to adapt it to a site.
executor: slurm
jobs: 50         # in the queue at once
local-cores: 2   # for the steps that take less time than queueing them would
retries: 2       # each retry doubles memory and run time, whose first values follow the problem's size
keep-going: true
latency-wait: 60

# default-resources:
#   slurm_account: my_project
#   slurm_partition: short
# slurm-status-command: squeue  # on a cluster without accounting

# As in the default profile.
rerun-incomplete: true
nolock: true
max-checksum-file-size: 1GB
scheduler: greedy
max-jobs-per-timespan: 2000/20s
