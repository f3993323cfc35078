"""Which names would share a file. The disks of macOS and Windows usually ignore case."""

import sys

IGNORED = sys.platform != "linux"


def on_disk(name: str) -> str:
    """The same text for any two names that this system may take for one."""
    return name.lower() if IGNORED else name
