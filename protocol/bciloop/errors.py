"""Errors and warnings that are meant for the user's eyes."""

import difflib
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """A file, parameter or argument is wrong. The command line exits with status 2."""


class ParameterError(InputError):
    """The value of one named parameter is wrong."""

    def __init__(self, parameter: str, reason: str) -> None:
        super().__init__(f"{parameter}: {reason}")
        self.parameter = parameter
        self.reason = reason


class ProtocolError(InputError):
    """Bytes from a peer are not a valid message."""


class RunError(RuntimeError):
    """A run, or an operator command, failed. The command line exits with status 1."""


class BciloopWarning(UserWarning):
    """Input was usable, but probably not what its author meant."""


def warn(message: str) -> None:
    warnings.warn(message, BciloopWarning, stacklevel=3)


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` is most likely a misspelling of."""
    by_lower = {item.lower(): item for item in known}
    matches = difflib.get_close_matches(name.lower()[:100], by_lower, n=1, cutoff=0.8)
    return by_lower[matches[0]] if matches else None


def suggest(name: str, known: Iterable[str]) -> str:
    """' (did you mean X?)', or nothing."""
    match = closest(name, known)
    return f" (did you mean {match}?)" if match else ""


def quote(text: str, limit: int = 60) -> str:
    """User text, shortened and with control characters escaped, for use in a message."""
    return repr(text if len(text) <= limit else text[:limit] + "...")


def abridge(names: Iterable[str], limit: int = 16) -> str:
    items = list(names)
    return " ".join(items[:limit]) + (f" ... ({len(items)} in all)" if len(items) > limit else "")
