"""Compare a run with reference values and with published ones."""
