"""The failures that a user is told about in words, with no traceback."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

MORE_MEMORY = "Use a coarser spacing, or give it more memory or more machines"


class InputError(Exception):
    """Bad input, found before the first step. The message gives the file, key, cause and remedy."""


class RunError(Exception):
    """A run that could not go on. What it had written stays readable."""


class DoubtfulResult(UserWarning):
    """A run ended, but a check of it failed. The message gives each such check, and its remedy."""


def is_out_of_memory(error: BaseException | None) -> bool:
    """Under a limit on address space, a library that cannot be loaded and a thread that cannot start are so too."""
    signs = "failed to map segment", "cannot allocate memory", "can't start new thread", "memory allocation failed"
    if error is None:
        return False
    if isinstance(error, MemoryError):
        return True
    if isinstance(error, ImportError | OSError | RuntimeError) and any(sign in str(error).lower() for sign in signs):
        return True
    return isinstance(error, ImportError) and is_out_of_memory(error.__cause__)


@contextmanager
def memory_in_words(kind: type[Exception], words: str) -> Iterator[None]:
    """Raise this in place of any failure to get memory."""
    try:
        yield
    except Exception as error:
        if not is_out_of_memory(error):
            raise
        traceback.clear_frames(error.__traceback__)  # which hold the arrays
        raise kind(words) from None
