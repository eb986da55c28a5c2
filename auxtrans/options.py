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
from .families import BINARY_LOSSES, DEFAULT_LOSS, LOSSES, Family, Outcomes
from .runtime import resolve_jobs, resolve_seed

#: cvxpy solves each fold from scratch, so it gets fewer.
_DEFAULT_FOLDS = {"path": 10, "cvxpy": 3}


def _penalties(name: str, value: Any) -> tuple[float, ...] | None:
    """Read one penalty or a grid of them, in increasing order."""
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
    if isinstance(names, str) or not np.iterable(names):
        names = [names]
    columns, unknown = dataset.covariates.positions([str(name) for name in names])
    if unknown:
        known = dataset.covariates.names
        hint = suggestion(unknown[0], known) or f" The covariates are {listing(known)}."
        raise OptionError(f"{argument} names {listing(unknown)}, which is not a covariate.{hint}")
    return tuple(columns)


def _first_half(split: Any, dataset: Dataset) -> Ints | None:
    """Return 1 for a row in the first half, 0 for one in the second, and -1 if it is not placed.

    ``split`` does not cover the rows of a source, so only their groups can place them.
    """
    if split is None:
        return None
    given = row_values.row_mask("split", split, dataset.index)
    in_data = dataset.rows < len(dataset.index)
    first = np.full(len(dataset.rows), -1)
    first[in_data] = given[dataset.rows[in_data]]
    groups = dataset.groups
    if groups is not None:
        group_in_first = np.isin(groups, groups[first == 1])
        group_in_second = np.isin(groups, groups[first == 0])
        if (group_in_first & group_in_second).any():
            raise OptionError("split puts rows of one group in both halves. Split by whole groups.")
        first[group_in_first] = 1
        first[group_in_second] = 0
    return first


def _check_cv(name: str, value: Any) -> None:
    if isinstance(value, str) or not np.iterable(value):
        check_count(name, value, 2)


def _are_splits(cv: Any) -> bool:
    """Tell whether ``cv`` is scikit-learn's list of pairs of training and test positions."""
    return isinstance(cv, list) and all(isinstance(pair, tuple) and len(pair) == 2 for pair in cv)


def _folds_of_splits(splits: list[tuple[Any, Any]], row_count: int) -> Ints:
    """Return, for each row, the number of the split that tests it."""
    tests = [np.asarray(test) for _, test in splits]
    tested_rows = np.concatenate([[], *tests])
    if not np.array_equal(np.sort(tested_rows), np.arange(row_count)):
        raise OptionError("The test rows of cv must cover each row once. Give such splits.")
    folds = np.repeat(np.arange(len(tests)), [len(test) for test in tests])
    return folds[np.argsort(tested_rows)]


def _divides_a_group(folds: Ints, groups: Ints) -> bool:
    combinations = set(zip(groups, folds, strict=True))
    return len(combinations) > len(set(groups))


def _given_folds(cv: Any, data: Dataset) -> Ints | None:
    """Read a fold for each row, or scikit-learn's splits. A number of folds gives None."""
    if not np.iterable(cv):
        return None
    if _are_splits(cv):
        cv = _folds_of_splits(list(cv), len(data.index))
    with Remarks() as remarks:
        labels = row_values.per_row("cv", cv, data.index)
        codes = column_types.read_categories("cv", labels, remarks).codes.astype(int)
    if codes.min() < 0 or codes.max() < 1:
        raise OptionError("cv must give every row a fold, and have two or more. Correct it.")
    # The rows of a source come after those of the data, and are dealt out in turn.
    source_codes = np.arange(data.rows.max()) % (codes.max() + 1)
    folds = np.r_[codes, source_codes][data.rows]
    if data.groups is not None and _divides_a_group(folds, data.groups):
        raise OptionError("cv puts rows of one group in different folds. Give whole groups a fold.")
    return folds


def _make_sample(data: Dataset, family: Family) -> Sample:
    """Return the numbers that the estimators take. Weights default to 1, and offsets to 0."""
    rows = len(data.y)
    return Sample(
        x=data.x,
        target=Outcomes.of(data.y, family),
        auxiliaries=data.aux,
        weights=np.ones(rows) if data.weights is None else data.weights,
        offset=np.zeros(rows) if data.offset is None else np.nan_to_num(data.offset),
        groups=data.groups,
        auxiliary_times=data.aux_times,
    )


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
    nonlinear: bool = _option(False, check_flag)
    n_jobs: int | None = _option(None, lambda _, value: resolve_jobs(value))
    progress: bool | None = _option(None, check_flag)

    def __post_init__(self) -> None:
        self._check_each_value()
        self._check_that_method_takes_them()
        self._check_combinations()

    def _check_each_value(self) -> None:
        for option in fields(self):
            value = getattr(self, option.name)
            check = option.metadata.get("check")
            left_out = value is None and option.default is None
            if check and not left_out:
                check(option.name, value)

    def _check_that_method_takes_them(self) -> None:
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

    def _check_combinations(self) -> None:
        loss = LOSSES[self.loss]
        if self.split is not None and self.repeats > 1:
            raise OptionError(
                "split fixes the halves, so repeats must be 1. Leave out one of them."
            )
        if self.solver == "path" and not loss.smooth:
            raise OptionError(
                f"solver='path' needs a smooth loss, not {self.loss!r}. Use solver='auto'."
            )
        if METHODS[self.method].weighs and (not loss.has_likelihood or self.solver == "cvxpy"):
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
        self._check_method(data, formula)
        family = data.target.family.with_loss(self.loss)
        sample = _make_sample(data, family)
        settings = self._settings(data, self._solver_for(family))
        forced = len(settings.forced)
        if self.max_terms and self.max_terms < forced:
            raise OptionError(
                f"max_terms is {self.max_terms}, but unpenalized and varying keep {forced} "
                "columns. Raise it."
            )
        self._check_size(data, sample)
        return sample, settings

    def _solver_for(self, family: Family) -> str:
        solver = tuning.fastest_solver(family) if self.solver == "auto" else self.solver
        if solver == "path" and family.kernel is None:
            raise OptionError(
                f"solver='path' has no compiled loss for family={family.name!r}. Use solver='auto'."
            )
        return solver

    def _settings(self, data: Dataset, solver: str) -> Settings:
        folds = _given_folds(self.cv, data)
        return Settings(
            seed=resolve_seed(self.random_state),
            solver=solver,
            lambda_pool=_penalties("lambda_pool", self.lambda_pool),
            lambda_cal=_penalties("lambda_cal", self.lambda_cal),
            l1_ratio=float(self.l1_ratio),
            lambda_rule=self.lambda_rule,
            cv=int(self.cv or _DEFAULT_FOLDS[solver]) if folds is None else 2,
            folds=folds,
            max_terms=None if self.max_terms is None else int(self.max_terms),
            repeats=int(self.repeats),
            first_half=_first_half(self.split, data),
            unpenalized=design_columns("unpenalized", self.unpenalized, data),
            varying=design_columns("varying", self.varying, data),
            standardize=bool(self.standardize),
            include_target=bool(self.include_target),
            orient=bool(self.orient),
            select_aux=bool(self.select_aux),
            sparse=bool(self.sparse),
        )

    def _check_method(self, data: Dataset, formula: str | None) -> None:
        method = METHODS[self.method]
        family = data.target.family.name
        if method.needs_auxiliaries and not data.auxiliaries:
            error = FormulaError if formula else OptionError
            place = "after '|', as in 'y ~ x | a + b'" if formula else "in aux"
            raise error(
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
        """Require an event for each half, or for each of its two folds if a penalty is tuned."""
        halves = 2 if "split" in METHODS[self.method].options else 1
        needed = halves * (2 if self._tunes else 1)
        available = sample.target.information(data.groups)
        if available >= needed:
            return
        if data.groups is None:
            count = counted(available, "row")
            remedy = "Find more events, or define the target more broadly"
        else:
            count = counted(available, "group")
            remedy = "Give groups finer labels, or find more groups with events"
        raise DataError(
            f"The target {data.target.name!r} has only {count} {sample.family.scarce_rows}: too "
            f"few events to split. method={self.method!r} needs at least {needed}. {remedy}."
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
        explicit = {
            name: parameter
            for name, parameter in signature.parameters.items()
            if parameter.kind is not parameter.VAR_KEYWORD
        }
        listed = [
            inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY, default=each.default)
            for declaration in declarations
            for each in fields(declaration)
            if each.name not in explicit
        ]
        shown = signature.replace(parameters=[*explicit.values(), *listed])
        function.__signature__ = shown  # type: ignore[attr-defined]
        return function

    return decorate
