"""Versioned JSON files: writing them whole or not at all, and reading them with checks."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats, Ints
from ..data import as_path, write_atomically
from ..errors import AuxTransError, StorageError

T = TypeVar("T")

#: A larger file is refused before it is read.
LARGEST_FILE_MB = 100


def checksum(content: Any) -> str:
    """Hash a value as compact JSON."""
    return hashlib.sha256(json.dumps(content, separators=(",", ":")).encode()).hexdigest()


class Field:
    """A value from a file, with its place there. Each method checks what it reads."""

    def __init__(self, value: Any, place: str) -> None:
        self.value = value
        self._place = place

    def require(self, holds: Any, expected: str) -> None:
        """Refuse the file unless this holds."""
        if not holds:
            raise ValueError(f"{self._place} must be {expected}")

    def __getitem__(self, key: str) -> Field:
        self.require(isinstance(self.value, dict) and key in self.value, f"an object with {key!r}")
        return Field(self.value[key], f"{self._place}.{key}")

    def get(self, key: str, default: Any = None) -> Field:
        """Read a key that may be absent."""
        self.require(isinstance(self.value, dict), "an object")
        return Field(self.value.get(key, default), f"{self._place}.{key}")

    def changed(self, change: Callable[[Any], Any]) -> Field:
        """Give the same place with another value, as a migration does."""
        return Field(change(self.value), self._place)

    def optional(self, read: Callable[[Field], T]) -> T | None:
        """Read a value that may be null."""
        return None if self.value is None else read(self)

    def items(self, length: int | None = None) -> list[Field]:
        """Read a list."""
        self.require(isinstance(self.value, list), "a list")
        self.require(length in (None, len(self.value)), f"a list of {length}")
        return [Field(item, f"{self._place}[{at}]") for at, item in enumerate(self.value)]

    def entries(self) -> dict[str, Field]:
        """Read an object with any keys."""
        self.require(isinstance(self.value, dict), "an object")
        return {Field(key, self._place).text(): self[key] for key in self.value}

    def text(self, choices: Collection[str] | None = None) -> str:
        """Read a string."""
        self.require(isinstance(self.value, str), "text")
        self.require(choices is None or self.value in choices, "one that this version knows")
        self.value.encode()  # a lone surrogate could not be printed
        return self.value

    def texts(self, distinct: bool = True) -> tuple[str, ...]:
        """Read a list of strings."""
        found = tuple(item.text() for item in self.items())
        self.require(not distinct or len(set(found)) == len(found), "free of repeats")
        return found

    def flag(self) -> bool:
        """Read a boolean."""
        self.require(isinstance(self.value, bool), "true or false")
        return self.value

    def count(self, below: float = 2**63) -> int:
        """Read a whole number from 0 up."""
        self.require(type(self.value) is int and 0 <= self.value < below, f"a count below {below}")
        return self.value

    def number(self, least: float = -math.inf) -> float:
        """Read a finite number."""
        self.require(
            type(self.value) in (int, float) and math.isfinite(self.value), "a finite number"
        )
        self.require(self.value >= least, f"at least {least}")
        return float(self.value)

    def number_or_nan(self, least: float = -math.inf) -> float:
        """Read a finite number, or null as NaN."""
        return np.nan if self.value is None else self.number(least)

    def label(self) -> Any:
        """Read text, a boolean or a finite number."""
        if isinstance(self.value, str):
            return self.text()
        if not isinstance(self.value, bool):
            self.number()
        return self.value

    def labels(self) -> tuple[Any, ...]:
        """Read a list of distinct labels."""
        found = tuple(item.label() for item in self.items())
        self.require(len(set(found)) == len(found), "free of repeats")
        return found

    def numbers(self, length: int | None = None) -> Floats:
        """Read a list of finite numbers."""
        value = self.value
        self.require(isinstance(value, list) and set(map(type, value)) <= {int, float}, "numbers")
        self.require(length in (None, len(value)), f"{length} numbers")
        found = np.array(value, float)
        self.require(np.isfinite(found).all(), "finite numbers")
        return found

    def matrix(self, rows: int | None = None) -> Floats:
        """Read rows of finite numbers."""
        found = self.items(rows)
        self.require(found, "a matrix")
        return np.array([row.numbers(len(found[0].items())) for row in found])

    def positions(self, below: int, increasing: bool = True) -> Ints:
        """Read distinct places in a list of that length."""
        value = self.value
        self.require(isinstance(value, list) and set(map(type, value)) <= {int}, "whole numbers")
        self.require(all(0 <= at < below for at in value), f"positions below {below}")
        found = np.array(value, int)
        self.require((np.diff(found if increasing else np.sort(found)) > 0).all(), "in order")
        return found

    def vector(self, length: int, elsewhere: float = 0.0) -> Floats:
        """Read what :func:`sparse_vector` wrote."""
        at = self["at"].positions(length)
        found = np.full(length, elsewhere)
        found[at] = self["values"].numbers(len(at))
        return found


def sparse_vector(values: Floats, stored: Any = None) -> dict[str, list[Any]]:
    """Write the ``stored`` entries of a vector, by default those that are not 0."""
    at = np.flatnonzero(values if stored is None else stored)
    return {"at": at.tolist(), "values": values[at].tolist()}


def or_null(value: float) -> float | None:
    """Write NaN as null."""
    return None if np.isnan(value) else float(value)


@dataclass(frozen=True)
class Format:
    """A kind of file: ``{"format": ..., "version": ..., "sha256": ..., key: content}``."""

    name: str
    key: str
    version: int
    remedy: str  #: for a damaged file

    def dumps(self, content: Any, indent: int | None = None) -> str:
        """Write a whole document."""
        envelope = {"format": self.name, "version": self.version, "sha256": checksum(content)}
        try:
            return (
                json.dumps({**envelope, self.key: content}, allow_nan=False, indent=indent) + "\n"
            )
        except ValueError:
            raise StorageError(
                f"The {self.key} holds a value that is not finite, which a file may not. Look for "
                "an infinite level, or a fit that did not converge."
            ) from None

    def write(self, content: Any, path: Any) -> None:
        """Save a document."""
        write_atomically(as_path(path), self.dumps(content))

    def names(self, path: Any) -> bool:
        """Tell whether a file says, at its start or its end, that it is of this kind."""
        file = as_path(path)
        wanted = json.dumps(self.name).encode()
        with contextlib.suppress(OSError):  # read() will say why
            if file.is_file():
                with file.open("rb") as opened:
                    start = opened.read(200)
                    opened.seek(max(file.stat().st_size - 200, 0))
                    return wanted in start + opened.read()
        return False

    @contextlib.contextmanager
    def checking(self, source: Any) -> Iterator[None]:
        """Turn whatever goes wrong while content is read into one error."""
        try:
            yield
        except StorageError:
            raise
        except (
            AuxTransError,
            ArithmeticError,
            AttributeError,
            LookupError,
            MemoryError,
            RecursionError,
            SyntaxError,
            TypeError,
            ValueError,
        ) as error:
            raise StorageError(
                f"{source} is damaged, or is not a saved {self.name} ({str(error)[:200]}). "
                f"{self.remedy}"
            ) from None

    def read(self, path: Any, max_mb: float = LARGEST_FILE_MB) -> tuple[Field, int]:
        """Load a document; give its content and its version."""
        file = as_path(path)
        try:
            if file.exists() and not file.is_file():
                raise OSError(0, "it is not a regular file")
            if (size := file.stat().st_size / 1e6) > max_mb:
                raise StorageError(
                    f"{file} has {size:,.0f} MB, over the limit of {max_mb:g} MB, so it was not "
                    f"read. Check that it is a saved {self.name}; load(max_mb=) raises the limit."
                )
            raw = file.read_bytes()
        except OSError as error:
            raise StorageError(
                f"Could not read {file}: {error.strerror}. Check the path."
            ) from error
        with self.checking(file):
            document = Field(json.loads(raw), "the file")
            if (found := document["format"].text()) != self.name:
                raise ValueError(f"it says that it is {found[:40]!r}")
            version = document["version"].count()
            if version > self.version:
                raise StorageError(
                    f"{file} has format version {version}, from a newer auxtrans; this one reads "
                    f"up to version {self.version}. Upgrade auxtrans."
                )
            content = document[self.key].value
            if version < 1 or document["sha256"].value != checksum(content):
                raise ValueError("its checksum does not match")
        return Field(content, self.key), version
