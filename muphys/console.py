"""Printing that cannot end a run."""

import os
import sys
from contextlib import suppress
from typing import TextIO


def say(words: object, stream: TextIO | None = None) -> None:
    """Print a line. What the terminal cannot show is escaped; and once nobody reads, as after `| head`, it is lost."""
    stream = stream or sys.stdout
    encoding = getattr(stream, "encoding", None) or "utf-8"
    try:
        print(str(words).encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), stream.fileno())  # or else Python would fail to flush it at the exit


def warn(words: object) -> None:
    say(f"warning: {words}", sys.stderr)
