"""Checking a file name, and replacing a file whole or not at all."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from pathlib import Path
from typing import Any

from ..errors import StorageError


def as_path(path: Any) -> Path:
    """Check a file name, and expand any ``~`` in it."""
    if not isinstance(path, str | os.PathLike):
        raise StorageError(f"path must be a file name; got {type(path).__name__}.")
    return Path(os.path.expanduser(path))  # unlike Path's own, it accepts a name such as ~draft


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace a file whole, or leave it as it was."""
    path = Path(os.path.realpath(path))  # unlike Path.resolve, it raises no error of its own
    if os.path.isdir(path):
        raise StorageError(f"Could not write {path}: it is a folder. Give the name of a file.")
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if path.is_file():
                shutil.copymode(path, draft)
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, path)
    except OSError as error:
        raise StorageError(
            f"Could not write {path}: {error.strerror or error}. Check that its folder exists, is "
            "writable and has room."
        ) from error
    finally:
        with contextlib.suppress(OSError):  # it has been renamed, or was never made
            draft.unlink()
