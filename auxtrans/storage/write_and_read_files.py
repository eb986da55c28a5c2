"""Versioned JSON files: writing them whole or not at all, and reading them with checks."""

from __future__ import annotations

import contextlib
import hashlib
import json
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ..arrays import Floats, Ints
from ..data import as_path, write_atomically
from ..errors import AuxTransError, StorageError

T = TypeVar("T")

#: A larger file is refused before it is read.
LARGEST_FILE_MB = 100
#: How much of each end of a file is searched for the name of its format.
_PEEKED_BYTES = 200
#: What damaged content can raise while it is read.
_READING_ERRORS = (
    AuxTransError,
    ArithmeticError,
    AttributeError,
    LookupError,
    MemoryError,
    RecursionError,
    SyntaxError,
    TypeError,
    ValueError,
)


def checksum(content: Any) -> str:
    """Hash a value as compact JSON."""
    compact = json.dumps(content, separators=(",", ":"))
    return hashlib.sha256(compact.encode()).hexdigest()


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
        return [Field(item, f"{self._place}[{k}]") for k, item in enumerate(self.value)]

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
        texts = tuple(item.text() for item in self.items())
        if distinct:
            self.require(len(set(texts)) == len(texts), "free of repeats")
        return texts

    def boolean(self) -> bool:
        """Read a boolean."""
        self.require(isinstance(self.value, bool), "true or false")
        return self.value

    def count(self, below: float = 2**63) -> int:
        """Read a whole number from 0 up."""
        self.require(type(self.value) is int and 0 <= self.value < below, f"a count below {below}")
        return self.value

    def number(self, least: float = -math.inf) -> float:
        """Read a finite number."""
        is_number = type(self.value) in (int, float)  # isinstance would let a boolean through
        self.require(is_number and math.isfinite(self.value), "a finite number")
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
        labels = tuple(item.label() for item in self.items())
        self.require(len(set(labels)) == len(labels), "free of repeats")
        return labels

    def numbers(self, length: int | None = None) -> Floats:
        """Read a list of finite numbers."""
        value = self.value
        self.require(isinstance(value, list) and set(map(type, value)) <= {int, float}, "numbers")
        self.require(length in (None, len(value)), f"{length} numbers")
        numbers = np.array(value, float)
        self.require(np.isfinite(numbers).all(), "finite numbers")
        return numbers

    def matrix(self, rows: int | None = None) -> Floats:
        """Read rows of finite numbers."""
        row_fields = self.items(rows)
        self.require(row_fields, "a matrix")
        width = len(row_fields[0].items())
        return np.array([row.numbers(width) for row in row_fields])

    def positions(self, below: int, increasing: bool = True) -> Ints:
        """Read distinct places in a list of that length."""
        value = self.value
        self.require(isinstance(value, list) and set(map(type, value)) <= {int}, "whole numbers")
        self.require(all(0 <= each < below for each in value), f"positions below {below}")
        positions = np.array(value, int)
        ordered = positions if increasing else np.sort(positions)
        self.require((np.diff(ordered) > 0).all(), "in order")
        return positions

    def vector(self, length: int, elsewhere: float = 0.0) -> Floats:
        """Read what :func:`sparse_vector` wrote."""
        positions = self["at"].positions(length)
        vector = np.full(length, elsewhere)
        vector[positions] = self["values"].numbers(len(positions))
        return vector


def sparse_vector(values: Floats, stored: Any = None) -> dict[str, list[Any]]:
    """Write the ``stored`` entries of a vector, by default those that are not 0."""
    positions = np.flatnonzero(values if stored is None else stored)
    return {"at": positions.tolist(), "values": values[positions].tolist()}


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
        document = {
            "format": self.name,
            "version": self.version,
            "sha256": checksum(content),
            self.key: content,
        }
        try:
            return json.dumps(document, allow_nan=False, indent=indent) + "\n"
        except ValueError:
            raise StorageError(
                f"The {self.key} holds a value that is not finite, which a file may not. Look for "
                "an infinite level, or a fit that did not converge."
            ) from None

    def write(self, content: Any, path: Any) -> None:
        """Save a document."""
        write_atomically(as_path(path), self.dumps(content))

    def is_format_of(self, path: Any) -> bool:
        """Tell whether a file says, at its start or its end, that it is of this kind."""
        file = as_path(path)
        wanted = json.dumps(self.name).encode()
        with contextlib.suppress(OSError):  # read() will say why
            if file.is_file():
                with file.open("rb") as opened:
                    start = opened.read(_PEEKED_BYTES)
                    opened.seek(max(file.stat().st_size - _PEEKED_BYTES, 0))
                    return wanted in start + opened.read()
        return False

    @contextlib.contextmanager
    def checking(self, source: Any) -> Iterator[None]:
        """Turn whatever goes wrong while content is read into one error."""
        try:
            yield
        except StorageError:
            raise
        except _READING_ERRORS as error:
            raise StorageError(
                f"{source} is damaged, or is not a saved {self.name} ({str(error)[:200]}). "
                f"{self.remedy}"
            ) from None

    def _read_bytes(self, file: Path, max_mb: float) -> bytes:
        try:
            if file.exists() and not file.is_file():
                raise OSError(0, "it is not a regular file")
            size = file.stat().st_size / 1e6
            if size > max_mb:
                raise StorageError(
                    f"{file} has {size:,.0f} MB, over the limit of {max_mb:g} MB, so it was not "
                    f"read. Check that it is a saved {self.name}; load(max_mb=) raises the limit."
                )
            return file.read_bytes()
        except OSError as error:
            raise StorageError(
                f"Could not read {file}: {error.strerror}. Check the path."
            ) from error

    def read(self, path: Any, max_mb: float = LARGEST_FILE_MB) -> tuple[Field, int]:
        """Load a document; give its content and its version."""
        file = as_path(path)
        raw = self._read_bytes(file, max_mb)
        with self.checking(file):
            document = Field(json.loads(raw), "the file")
            stated_format = document["format"].text()
            if stated_format != self.name:
                raise ValueError(f"it says that it is {stated_format[:40]!r}")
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
