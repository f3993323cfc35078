"""A project with nothing to install, for the test of ./run."""
