"""Observers, which warn where a result can be computed but should not be believed.

They only look. None calls the model, changes a digit, or is known to the core's loop. One that
follows a run has a method `observe(record)`, which is shown each `StepRecord` in turn.
"""
