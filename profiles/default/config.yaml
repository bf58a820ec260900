scheduler: greedy
# Jobs run as threads of Snakemake, so that they share its warm worker processes.
force-use-threads: true
# beatstack holds a lock of its own, which a killed run does not leave behind.
nolock: true
rerun-incomplete: true
