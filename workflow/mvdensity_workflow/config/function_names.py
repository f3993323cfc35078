"""A model or a scheme is named `file.py:function` if it is the user's, and by one word if ours."""


def is_users(name: str | None) -> bool:
    """Whether the name is that of a function in a file."""
    return ":" in (name or "")
