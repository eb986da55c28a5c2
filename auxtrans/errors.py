"""What the package raises and warns, and the wording that its messages share."""

from __future__ import annotations

import difflib
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import FrameType
from typing import Any

import numpy as np

#: How the path of each of the package's files begins.
_PACKAGE = f"{Path(__file__).parent}{os.sep}"
_collected: ContextVar[list[str] | None] = ContextVar("collected_warnings", default=None)
_at_site: ContextVar[bool] = ContextVar("speaking_to_a_site", default=False)


class AuxTransError(Exception):
    """Root of every error that auxtrans raises."""


class FormulaError(AuxTransError, ValueError):
    """The formula is malformed, or does not match the data."""


class DataError(AuxTransError, ValueError):
    """The data cannot be used as they are."""


class OptionError(AuxTransError, ValueError):
    """An argument is unknown, or has a value that is not allowed."""


class StorageError(AuxTransError, ValueError):
    """A rule cannot be saved, or a file cannot be loaded."""


class UnavailableError(AuxTransError, AttributeError):
    """The results do not have what was asked for."""


class NumericalError(AuxTransError, ArithmeticError):
    """A fit gave a number that is not finite."""


class MissingExtraError(AuxTransError, ImportError):
    """An optional dependency is not installed."""

    @classmethod
    def of(cls, package: str, extra: str) -> MissingExtraError:
        """Name the package and the extra that brings it."""
        return cls(
            f"This needs {package}. Run `pip install {package}`, or install auxtrans with its "
            f"'{extra}' extra."
        )


class AuxTransWarning(UserWarning):
    """Root of every warning that auxtrans gives."""


class DataWarning(AuxTransWarning):
    """The data were used, but perhaps not as you meant."""


class DisclosureWarning(AuxTransWarning):
    """A file that is meant for sharing holds a value that rests on few patients."""


class ConvergenceWarning(AuxTransWarning):
    """A solver stopped before it met the optimality conditions."""


def caller() -> tuple[FrameType, int]:
    """Find the nearest frame outside the package, and how many levels up it is."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    return frame, level


def warn(message: str, category: type[AuxTransWarning] = DataWarning) -> None:
    """Warn, pointing at the user's own line."""
    collected = _collected.get()
    if collected is not None:
        collected.append(message)
    else:
        _, level = caller()
        warnings.warn(message, category, stacklevel=level)


def warn_of_unused(given: Mapping[str, Any], reason: str) -> None:
    """Name the arguments that were given, as anything but None, although they can do nothing."""
    if names := [name for name, value in given.items() if value is not None]:
        them = "them" if len(names) > 1 else "it"
        warn(f"{' and '.join(names)} had no effect: {reason}. Leave {them} out.", AuxTransWarning)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this thread's warnings from the package, leaving the process's filters alone."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


@contextmanager
def speaking_to_a_site() -> Iterator[None]:
    """Word this thread's messages for a site's analyst, who can change a file but not the model."""
    token = _at_site.set(True)
    try:
        yield
    finally:
        _at_site.reset(token)


def worded(*, in_python: str, at_site: str) -> str:
    """Choose the part of a message, most often its remedy, that its reader can act on."""
    return at_site if _at_site.get() else in_python


def in_training() -> str:
    """Say where a design was learned."""
    return worded(in_python="in training", at_site="at the lead")


def listing(items: Iterable[Any], most: int = 5, *, quoted: bool = True) -> str:
    """Give the first few items and count the rest."""
    values = [item.item() if isinstance(item, np.generic) else item for item in items]
    shown = ", ".join(map(repr if quoted else str, values[:most]))
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def counted(count: int, noun: str) -> str:
    """Write ``1 row`` or ``2 rows``."""
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def suggestion(word: Any, known: Iterable[str]) -> str:
    """Offer the nearest known word, or nothing."""
    folded = {name.strip().casefold(): name for name in known}
    near = difflib.get_close_matches(str(word).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    """Require one of some strings."""
    if not isinstance(value, str) or value not in choices:
        raise OptionError(
            f"{name} must be one of {listing(choices, 20)}; got {value!r}."
            + suggestion(value, choices)
        )


def check_count(name: str, value: Any, least: int) -> None:
    """Require a whole number that is large enough."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise OptionError(f"{name} must be a whole number of at least {least}; got {value!r}.")


def check_fraction(name: str, value: Any) -> None:
    """Require a number strictly between 0 and 1."""
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise OptionError(f"{name} must be a number between 0 and 1; got {value!r}.")


def check_share(name: str, value: Any) -> None:
    """Require a number from 0 to 1, both included."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
        raise OptionError(f"{name} must be a number from 0 to 1; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Require a boolean."""
    if not isinstance(value, bool | np.bool_):
        raise OptionError(f"{name} must be True or False; got {value!r}.")


def reject_unknown(given: Iterable[str], known: Collection[str]) -> None:
    """Refuse a misspelt option."""
    for name in given:
        if name not in known:
            hint = suggestion(name, known) or f" The options are {listing(known, 40)}."
            raise OptionError(f"There is no option {name!r} here.{hint}")
