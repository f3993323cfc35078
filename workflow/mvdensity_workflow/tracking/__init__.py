"""What each result was made from, and whether that still holds.

There is one rule. A result is current exactly when its settings, its code, the user's files and
the results that it read are those that it was made from. All of these are known by their content,
and never by a file's time or its absolute path. In the order in which to read them:

digests      the digest of a file, and that of Python source apart from its comments
code         all the code that a script can run
user_files   the files that a user's model reads
warned       the warnings that a job has given
origins      the record of all that, which a job writes beside its results
kept         finished systems and checkpoints, until a table holds them

`CurrentState.changes` in `origins` compares the settings, the code and the user's files. The
results that were read are compared by whoever knows them: `scheduling/job_origins.py` for a job,
and `kept` for a checkpoint.
"""
