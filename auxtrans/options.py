"""Checking the options of a fit, and turning them into the estimators' settings."""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, TypeVar

import numpy as np

from .arrays import Ints
from .data import Remarks, column_types, row_values
from .design import Dataset, Reading
from .errors import (
    DataError,
    FormulaError,
    OptionError,
    check_choice,
    check_count,
    check_flag,
    check_share,
    counted,
    listing,
    suggestion,
    warn_of_unused,
)
from .estimators import METHODS, Sample, Settings, tuning
from .families import BINARY_LOSSES, DEFAULT_LOSS, LOSSES, Outcomes
from .runtime import resolve_jobs, resolve_seed

#: cvxpy solves each fold from scratch, so it gets fewer.
_DEFAULT_FOLDS = {"path": 10, "cvxpy": 3}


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
    given = row_values.row_mask("split", split, dataset.index)
    in_data = dataset.rows < len(dataset.index)
    first = np.full(len(dataset.rows), -1)
    first[in_data] = given[dataset.rows[in_data]]
    if dataset.groups is not None:
        one, other = (np.isin(dataset.groups, dataset.groups[first == side]) for side in (1, 0))
        if (one & other).any():
            raise OptionError("split puts rows of one group in both halves. Split by whole groups.")
        first[one] = 1
        first[other] = 0
    return first


def _check_cv(name: str, value: Any) -> None:
    if isinstance(value, str) or not np.iterable(value):
        check_count(name, value, 2)


def _given_folds(cv: Any, data: Dataset) -> Ints | None:
    """Read a fold for each row, or scikit-learn's pairs of training and test positions."""
    if not np.iterable(cv):
        return None
    if isinstance(cv, list) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in cv):
        tests = [np.asarray(test) for _, test in cv]
        if not np.array_equal(np.sort(np.concatenate([[], *tests])), np.arange(len(data.index))):
            raise OptionError("The test rows of cv must cover each row once. Give such splits.")
        cv = np.repeat(np.arange(len(cv)), list(map(len, tests)))[np.argsort(np.concatenate(tests))]
    with Remarks() as remarks:
        codes = column_types.read_categories(
            "cv", row_values.per_row("cv", cv, data.index), remarks
        ).codes.astype(int)
    if codes.min() < 0 or codes.max() < 1:
        raise OptionError("cv must give every row a fold, and have two or more. Correct it.")
    # The rows of a source are dealt out in turn.
    folds = np.r_[codes, np.arange(data.rows.max()) % (codes.max() + 1)][data.rows]
    if data.groups is not None and len(set(zip(data.groups, folds, strict=True))) > len(
        set(data.groups)
    ):
        raise OptionError("cv puts rows of one group in different folds. Give whole groups a fold.")
    return folds


def _option(default: Any, check: Callable[[str, Any], object] | None = None) -> Any:
    return field(default=default, metadata={"check": check})


@dataclass(frozen=True)
class FitOptions:
    """The arguments of ``AuxTransfer.fit``, each with its default and its check."""

    method: str = _option("crossfit", partial(check_choice, choices=METHODS))
    loss: str = _option(DEFAULT_LOSS, partial(check_choice, choices=BINARY_LOSSES))
    solver: str = _option("auto", partial(check_choice, choices=("auto", "path", "cvxpy")))
    random_state: Any = None
    lambda_pool: Any = _option(None, _penalties)
    lambda_cal: Any = _option(None, _penalties)
    l1_ratio: float = _option(1.0, check_share)
    lambda_rule: str = _option("min", partial(check_choice, choices=("min", "1se")))
    split: Any = None
    repeats: int = _option(1, partial(check_count, least=1))
    standardize: bool = _option(True, check_flag)
    include_target: bool = _option(True, check_flag)
    orient: bool = _option(True, check_flag)
    cv: Any = _option(None, _check_cv)
    select_aux: bool = _option(False, check_flag)
    unpenalized: Any = None
    varying: Any = None
    sparse: bool = _option(False, check_flag)
    max_terms: int | None = _option(None, partial(check_count, least=1))
    n_jobs: int | None = _option(None, lambda _, value: resolve_jobs(value))
    progress: bool | None = _option(None, check_flag)

    def __post_init__(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            check = option.metadata.get("check")
            if check and not (value is None and option.default is None):
                check(option.name, value)
        method = METHODS[self.method]
        for name, unused in SPECIFIC.items():
            value = getattr(self, name)
            given = value is not None if unused is None else value != unused
            if given and name not in method.options:
                takers = [key for key, each in METHODS.items() if name in each.options]
                raise OptionError(
                    f"{name} has no meaning for method={self.method!r}. Leave it out; it is for "
                    f"{listing(takers, 7)}."
                )
        if self.split is not None and self.repeats > 1:
            raise OptionError(
                "split fixes the halves, so repeats must be 1. Leave out one of them."
            )
        if self.solver == "path" and not LOSSES[self.loss].smooth:
            raise OptionError(
                f"solver='path' needs a smooth loss, not {self.loss!r}. Use solver='auto'."
            )
        if method.weighs and (not LOSSES[self.loss].has_likelihood or self.solver == "cvxpy"):
            raise OptionError(
                f"method={self.method!r} needs the default loss and solver. Leave them out."
            )

    @property
    def _tunes(self) -> bool:
        """Tell whether any penalty is left to be chosen."""
        names = METHODS[self.method].options & {"lambda_pool", "lambda_cal"}
        grids = [_penalties(name, getattr(self, name)) for name in names]
        return not grids or any(grid is None or len(grid) > 1 for grid in grids)

    def warn_of_unused(self, data: Dataset) -> None:
        """Name the options that had nothing to act on."""
        if not self.orient and not (data.auxiliaries and METHODS[self.method].borrows):
            warn_of_unused({"orient": False}, "no auxiliary is used")
        if not self._tunes:
            given = {
                "cv": None if self.select_aux else self.cv,
                "lambda_rule": None if self.lambda_rule == "min" else self.lambda_rule,
            }
            warn_of_unused(given, "every penalty is fixed")

    def resolve(self, data: Dataset, formula: str | None) -> tuple[Sample, Settings]:
        """Resolve the options against the data, refusing those that the data cannot support."""
        rows = len(data.y)
        self._check_method(data, formula)
        family = data.target.family.with_loss(self.loss)
        sample = Sample(
            x=data.x,
            target=Outcomes.of(data.y, family),
            auxiliaries=data.aux,
            weights=np.ones(rows) if data.weights is None else data.weights,
            offset=np.zeros(rows) if data.offset is None else np.nan_to_num(data.offset),
            groups=data.groups,
        )
        solver = tuning.fastest_solver(family) if self.solver == "auto" else self.solver
        if solver == "path" and family.kernel is None:
            raise OptionError(
                f"solver='path' has no compiled loss for family={family.name!r}. Use solver='auto'."
            )
        folds = _given_folds(self.cv, data)
        flags = ("standardize", "include_target", "orient", "select_aux", "sparse")
        settings = Settings(
            seed=resolve_seed(self.random_state),
            solver=solver,
            lambda_pool=_penalties("lambda_pool", self.lambda_pool),
            lambda_cal=_penalties("lambda_cal", self.lambda_cal),
            l1_ratio=float(self.l1_ratio),
            lambda_rule=self.lambda_rule,
            cv=int(self.cv or _DEFAULT_FOLDS[solver]) if folds is None else 2,
            folds=folds,
            max_terms=self.max_terms and int(self.max_terms),
            repeats=int(self.repeats),
            first_half=_first_half(self.split, data),
            unpenalized=design_columns("unpenalized", self.unpenalized, data),
            varying=design_columns("varying", self.varying, data),
            **{name: bool(getattr(self, name)) for name in flags},
        )
        if self.max_terms and self.max_terms < (forced := len(settings.forced)):
            raise OptionError(
                f"max_terms is {self.max_terms}, but unpenalized and varying keep {forced} "
                "columns. Raise it."
            )
        self._check_size(data, sample)
        return sample, settings

    def _check_method(self, data: Dataset, formula: str | None) -> None:
        method = METHODS[self.method]
        family = data.target.family.name
        if method.needs_auxiliaries and not data.auxiliaries:
            kind, place = (
                (FormulaError, "after '|', as in 'y ~ x | a + b'")
                if formula
                else (OptionError, "in aux")
            )
            raise kind(
                f"method={self.method!r} needs auxiliary outcomes. Give them {place}, or use "
                "method='adaptive' or method='target_only', which need none."
            )
        if family not in method.families:
            takers = [key for key, each in METHODS.items() if family in each.families]
            raise OptionError(
                f"method={self.method!r} puts every outcome on the target's scale, which "
                f"family={family!r} does not allow. Use one of {listing(takers, 7)}."
            )

    def _check_size(self, data: Dataset, sample: Sample) -> None:
        halves = 2 if "split" in METHODS[self.method].options else 1
        needed = halves * (2 if self._tunes else 1)
        found = sample.target.information(data.groups)
        if found < needed:
            unit, remedy = (
                ("row", "define the target more broadly")
                if data.groups is None
                else ("group", "give groups finer labels")
            )
            where = sample.family.scarce_rows
            raise DataError(
                f"The target {data.target.name!r} has only {counted(found, unit)} {where}: too few "
                f"events to split. method={self.method!r} needs at least {needed}. Find more "
                f"events, or {remedy}."
            )


FIT_OPTIONS = tuple(option.name for option in fields(FitOptions))
READ_OPTIONS = ("source", "context", *(option.name for option in fields(Reading)))
#: The options that only some methods take, with the value that means "not used".
SPECIFIC = {
    option.name: option.default
    for option in fields(FitOptions)
    if any(option.name in method.options for method in METHODS.values())
}

F = TypeVar("F", bound=Callable[..., Any])


def shows_options(*declarations: type) -> Callable[[F], F]:
    """List the fields of some dataclasses in a function's signature, in place of ``**options``."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = {n: p for n, p in signature.parameters.items() if p.kind is not p.VAR_KEYWORD}
        listed = [
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
            for declaration in declarations
            for each in fields(declaration)
            if each.name not in own
        ]
        function.__signature__ = signature.replace(parameters=[*own.values(), *listed])  # type: ignore[attr-defined]
        return function

    return decorate
