"""What the scripts compute from particles, apart from the library."""
