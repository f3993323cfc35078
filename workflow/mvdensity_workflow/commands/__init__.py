"""The subcommands of `mvdensity` that need no workflow."""
