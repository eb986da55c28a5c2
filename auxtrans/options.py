"""Checking the options of a fit, and turning them into the estimators' settings."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .arrays import Ints
from .design.dataset import Dataset
from .design.rows import row_mask
from .errors import OptionError, check_choice, check_count, check_flag, listing, suggestion
from .estimators.methods import METHODS
from .estimators.values import Settings
from .runtime import resolve_jobs, resolve_seed
from .solvers.losses import LOSSES

#: The options that only some methods take, with the value that means "not used".
SPECIFIC = {
    "lambda_pool": None,
    "lambda_cal": None,
    "split": None,
    "repeats": 1,
    "include_target": True,
    "select_aux": False,
    "sparse": False,
}


def _penalties(name: str, value: Any) -> tuple[float, ...] | None:
    if value is None:
        return None
    try:
        values = np.atleast_1d(np.asarray(value))
    except ValueError:
        values = np.empty(0)
    numeric = values.ndim == 1 and values.dtype.kind in "iuf" and len(values)
    if not numeric or not np.isfinite(values).all() or values.min() < 0:
        raise OptionError(
            f"{name} must be None, a finite number of at least 0, or a sequence of them; got "
            f"{value!r}."
        )
    return tuple(np.unique(values).astype(float).tolist())


def design_columns(argument: str, names: Any, dataset: Dataset) -> tuple[int, ...]:
    """Find the design columns of some names of terms or columns."""
    if names is None:
        return ()
    wanted = [
        str(name)
        for name in (names if np.iterable(names) and not isinstance(names, str) else [names])
    ]
    found, unknown = dataset.covariates.positions(wanted)
    if unknown:
        known = dataset.covariates.names
        hint = suggestion(unknown[0], known) or f" The covariates are {listing(known)}."
        raise OptionError(f"{argument} names {listing(unknown)}, which is not a covariate.{hint}")
    return tuple(found)


def _first_half(split: Any, dataset: Dataset) -> Ints | None:
    if split is None:
        return None
    given, in_data = row_mask("split", split, dataset.index), dataset.rows < len(dataset.index)
    first = np.full(len(dataset.rows), -1)
    first[in_data] = given[dataset.rows[in_data]]
    if dataset.groups is not None:
        one, other = (np.isin(dataset.groups, dataset.groups[first == side]) for side in (1, 0))
        if (one & other).any():
            raise OptionError("split puts rows of one group in both halves. Split by whole groups.")
        first[one], first[other] = 1, 0
    return first


@dataclass(frozen=True)
class FitOptions:
    """The arguments of ``AuxTransfer.fit``, checked as far as they can be without the data."""

    method: str = "crossfit"
    loss: str = "logistic"
    solver: str = "auto"
    random_state: Any = None
    lambda_pool: Any = None
    lambda_cal: Any = None
    split: Any = None
    repeats: int = 1
    standardize: bool = True
    include_target: bool = True
    orient: bool = True
    cv: int | None = None
    select_aux: bool = False
    unpenalized: Any = None
    varying: Any = None
    sparse: bool = False
    n_jobs: int | None = None
    progress: bool | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("loss", self.loss, LOSSES)
        check_choice("solver", self.solver, ("auto", "path", "cvxpy"))
        for name in ("standardize", "include_target", "orient", "select_aux", "sparse"):
            check_flag(name, getattr(self, name))
        check_count("repeats", self.repeats, 1)
        if self.cv is not None:
            check_count("cv", self.cv, 2)
        resolve_jobs(self.n_jobs)
        for name in ("lambda_pool", "lambda_cal"):
            _penalties(name, getattr(self, name))
        for name, unused in SPECIFIC.items():
            value = getattr(self, name)
            given = value is not None if unused is None else value != unused
            if given and name not in METHODS[self.method].options:
                takers = [key for key, method in METHODS.items() if name in method.options]
                raise OptionError(
                    f"{name} has no meaning for method={self.method!r}. Leave it out; it is for "
                    f"{listing(takers, 7)}."
                )
        if self.split is not None and self.repeats > 1:
            raise OptionError(
                "split fixes the halves, so repeats must be 1. Leave out one of them."
            )
        if self.solver == "path" and LOSSES[self.loss].code is None:
            raise OptionError(
                f"solver='path' needs a smooth loss, not {self.loss!r}. Use solver='auto'."
            )
        if self.method == "adaptive" and (self.loss != "logistic" or self.solver == "cvxpy"):
            raise OptionError(
                "method='adaptive' needs the default loss and solver. Leave them out."
            )

    def settings(self, dataset: Dataset) -> Settings:
        """Resolve the options against the data."""
        on_path = self.solver != "cvxpy" and LOSSES[self.loss].code is not None
        return Settings(
            seed=resolve_seed(self.random_state),
            loss=LOSSES[self.loss],
            solver="path" if on_path else "cvxpy",
            lambda_pool=_penalties("lambda_pool", self.lambda_pool),
            lambda_cal=_penalties("lambda_cal", self.lambda_cal),
            cv=int(self.cv or (10 if on_path else 3)),
            repeats=int(self.repeats),
            first_half=_first_half(self.split, dataset),
            standardize=bool(self.standardize),
            include_target=bool(self.include_target),
            sparse_only=bool(self.sparse),
            unpenalized=design_columns("unpenalized", self.unpenalized, dataset),
            varying=design_columns("varying", self.varying, dataset),
        )


FIT_OPTIONS = tuple(field.name for field in fields(FitOptions))
READ_OPTIONS = (
    "source",
    "subset",
    "weights",
    "groups",
    "missing",
    "positive",
    "context",
    "max_design_gb",
)
