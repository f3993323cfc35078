"""Print any text, whatever the encoding of the output."""

import io


def escape_unencodable(stream: object) -> None:
    """Write a letter that the stream's encoding lacks as an escape, as Python does for stderr.

    On Windows, a file or a pipe is written in a code page such as cp1252, which has no Greek.
    """
    if isinstance(stream, io.TextIOWrapper):
        stream.reconfigure(errors="backslashreplace")
