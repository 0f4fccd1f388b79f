"""What riskshare raises, and what it warns of."""

import inspect
import warnings
from collections.abc import Iterable


class Error(ValueError):
    """An input was refused, or an answer could not be had."""


class OutOfReach(Error):
    """No level makes the capitals add up to the total."""


class FileError(Error):
    """A file cannot be read, or is ambiguous."""


class RiskshareWarning(UserWarning):
    """Something that whoever reads the answers should know."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called into the package."""
    frame, depth = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__package__") == __package__:
        frame, depth = frame.f_back, depth + 1
    for message in messages:
        warnings.warn(message, RiskshareWarning, stacklevel=depth)
