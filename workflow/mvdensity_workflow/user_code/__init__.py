"""Load and call the functions in a user's files."""
