# Applies to every run, unless --workflow-profile names another.
rerun-incomplete: true       # go on after an interrupted run
nolock: true                 # the Snakefile takes a lock that ends with its process, even after kill -9
max-checksum-file-size: 1GB  # after a copy, time stamps say nothing
scheduler: greedy            # every job takes one thread, so there is nothing to optimize
# The scheduler wakes once in each timespan for every job that has finished. At the default 1 s that takes a core.
max-jobs-per-timespan: 2000/20s
