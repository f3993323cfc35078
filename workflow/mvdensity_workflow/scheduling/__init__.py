"""What runs inside Snakemake's own process.

launch        starts Snakemake for `mvdensity run`, and quotes the command of a job
preflight     tries the user's functions before any job starts
job_origins   decides from the origins which jobs are not current
hooks         hands those decisions to Snakemake; all that rests on its scheduler's internals
folder        locks the results folder, and looks at the tables that earlier runs have left
parts         keeps the finished systems when they are dealt out to the jobs anew
resources     the cores, memory and time that a job asks for
terminal      what a run prints, and Ctrl-C
"""
