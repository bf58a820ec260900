# Copy this folder to add your site's partition and account, as under `default-resources`.
executor: slurm
jobs: 100
max-threads: 8
local-cores: 4
# Each retry asks for twice the memory and run time.
retries: 2
latency-wait: 60
# default-resources:
#   slurm_partition: main
#   slurm_account: my_lab
