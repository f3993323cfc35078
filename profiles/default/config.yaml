# Snakemake applies this profile to every run of the workflow.
keep-going: true # one failing experiment does not hold up the others
ignore-incomplete: true # a job that was killed has written no origin, and so runs again
nolock: true # the results folder has a lock of its own, which a kill does not leave behind
scheduler: greedy # the default solves an integer program before each job
