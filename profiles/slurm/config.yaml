# snakemake --profile profiles/slurm. See docs/cluster.md.
executor: slurm
jobs: 100
retries: 2 # each with twice the memory and four times the time
latency-wait: 60 # for a shared file system to show a finished job's files
# If your cluster has no defaults:
# default-resources:
#   slurm_account: my_account
#   slurm_partition: my_partition
