"""The folder from which an interrupted study resumes: its seed, and a file for each data set."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..data import write_atomically
from ..errors import AuxTransError, StorageError
from ..runtime import resolve_seed
from .simulation import Simulation

#: The hexadecimal digits in a key, which is also its file's name.
_KEY_LENGTH = 24


def checkpoint_key(simulation: Simulation, plans: Mapping[str, Mapping[str, Any]]) -> str:
    """Name a data set's scores after all that they depend on."""
    text = json.dumps([asdict(simulation), plans], default=lambda value: np.asarray(value).tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH]


def open_checkpoint(checkpoint: Any, random_state: Any) -> tuple[Path, int, dict[str, Any]]:
    """Return the folder, the seed, and the rows of scores under each key that it holds.

    With no ``random_state``, the seed is the one that the folder was last used with.
    """
    try:
        folder = Path(checkpoint)
        folder.mkdir(parents=True, exist_ok=True)
        seed_file = folder / "seed.txt"
        if random_state is None and seed_file.exists():
            seed = int(seed_file.read_text())
        else:
            seed = resolve_seed(random_state)
        write_atomically(seed_file, str(seed))
        files = folder.glob("?" * _KEY_LENGTH + ".json")
        finished = {file.stem: json.loads(file.read_text()) for file in files}
    except AuxTransError:
        raise
    except (OSError, TypeError, ValueError) as error:
        raise StorageError(
            f"checkpoint must be a folder that holds a study or nothing ({error}). Name another."
        ) from error
    return folder, seed, finished


def save_rows(folder: Path, key: str, rows: list[dict[str, Any]]) -> None:
    """Record one data set's scores."""
    write_atomically(folder / f"{key}.json", json.dumps(rows))
