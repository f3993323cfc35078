"""The public functions that put the core and its layers together."""
