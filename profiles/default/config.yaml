# Applies to every run, unless --workflow-profile names another.
rerun-incomplete: true  # go on after an interrupted run
scheduler: greedy       # every job takes one thread, so there is nothing to optimize
