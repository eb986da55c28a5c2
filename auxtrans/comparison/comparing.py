"""Running several methods on the same random splits of the user's data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Remarks, as_frame
from ..design import Cohort, Dataset
from ..errors import (
    AuxTransError,
    ConvergenceWarning,
    check_count,
    check_fraction,
    collected_warnings,
    reject_unknown,
    warn,
)
from ..estimators import METHODS
from ..fitting import fit_dataset
from ..model import AuxTransfer
from ..options import READ_OPTIONS, FitOptions
from ..results import AuxTransferResults
from ..runtime import resolve_seed
from ..validation import parallel_runner, share_splits
from .contenders import (
    DEFAULT_METHODS,
    SHARED_OPTIONS,
    default_methods,
    plan_methods,
    plan_references,
)
from .results import Comparison


@dataclass(frozen=True)
class _Contender:
    """One of the fits that are made on every split."""

    options: Mapping[str, Any]
    uses_auxiliaries: bool


@dataclass(frozen=True)
class _SplitTask:
    """One split's work, with all that a worker needs for it."""

    number: int
    seed: int
    formula: str
    cohort: Cohort
    contenders: Mapping[str, _Contender]  #: by label
    train: Ints
    test: pd.DataFrame
    truth: Any
    weights: Floats | None
    offset: Floats | None


def _run_split(task: _SplitTask) -> list[dict[str, Any]]:
    """Fit and test every contender on one split. Each gets a row, with its scores or its error."""
    training = None
    rows = []
    for label, contender in task.contenders.items():
        row = {"method": label, "split": task.number}
        options = FitOptions(**contender.options, random_state=task.seed, n_jobs=1, progress=False)
        try:
            with collected_warnings():  # those of reading were given for all the rows
                if training is None:  # read here, so that a failure is recorded like a fit's
                    training = task.cohort.dataset(Remarks(), task.train)
                data = training if contender.uses_auxiliaries else training.without_auxiliaries()
                row.update(_fit_and_test(task, data, options))
        except AuxTransError as error:
            row["error"] = str(error)
        rows.append(row)
    return rows


def _fit_and_test(task: _SplitTask, training: Dataset, options: FitOptions) -> dict[str, Any]:
    record = fit_dataset(task.formula, task.cohort, training, options)[0]
    fitted = AuxTransferResults(record)
    scores = fitted.evaluate(
        task.test, task.truth, weights=task.weights, offset=task.offset, unseen="commonest"
    )
    return {**scores, "converged": fitted.converged}


def compare(
    formula: str,
    data: Any,
    methods: Any = DEFAULT_METHODS,
    splits: int = 50,
    test_size: float = 0.3,
    random_state: Any = None,
    *,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Find out whether the auxiliaries help, on repeated random splits of your data.

    Each method is set beside itself without the auxiliaries, and beside the target-only lasso.

    Splits are stratified, and keep ``groups`` whole. Cuts, orientation, scaling, imputing and
    tuning are learned on each training part alone. Source-only rows are always training rows,
    unless their group is being tested.

    Parameters
    ----------
    formula, data
        As in :func:`fit`.
    methods : list of str, or dict
        Method names, or a dict from labels to options of ``fit``. By default the paper's five,
        as far as they suit the family, and ``"adaptive"``.
        ``"target_only"`` is always added, as the baseline.
    splits : int
        How many splits.
    test_size : float
        The share of the rows with a target that each split holds out.
    random_state : int, optional
        The seed.
    n_jobs : int, optional
        Worker processes; by default one for each core. The scores do not depend on it.
    client : dask.distributed.Client, optional
        Run on this cluster, whatever its size. An ``n_jobs`` above 1 then limits how many tasks
        run at once.
    progress : bool, optional
        Show a progress bar; by default only on long work in a terminal or notebook.
    **options
        Those of :func:`fit`, for every method that takes them.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import auxtrans
    >>> data = auxtrans.simulate(1, 1, n_total=200, alpha=0, p=20, random_state=0).data
    >>> comparison = auxtrans.compare("Y0 ~ . | Y1", data, ["unsplit"], splits=3, n_jobs=1)
    >>> comparison.scores.shape
    (6, 6)
    """
    reject_unknown(options, (*READ_OPTIONS, *SHARED_OPTIONS, "methods", "splits", "test_size"))
    check_count("splits", splits, 1)
    check_fraction("test_size", test_size)
    seed = resolve_seed(random_state)
    frame = as_frame(data, "data")
    # Reading all rows once reports bad input here, and tells which rows can be tested.
    reading = {name: options.pop(name) for name in READ_OPTIONS if name in options}
    model = AuxTransfer.from_formula(formula, frame, **reading)
    dataset = model._data
    family = dataset.target.family

    if methods is DEFAULT_METHODS:
        methods = default_methods(family, options)
    plans = plan_methods(methods, options, with_baseline=True)
    for plan in plans.values():
        FitOptions(**plan).resolve(dataset, formula)  # so that a bad option fails at once
    references = plan_references(plans) if dataset.auxiliaries else {}
    contenders = {label: _Contender(plan, uses_auxiliaries=True) for label, plan in plans.items()}
    for label, plan in references.values():
        contenders.setdefault(label, _Contender(plan, uses_auxiliaries=False))

    tasks = _split_tasks(formula, frame, model, contenders, test_size, splits, seed)
    rows_by_split = parallel_runner.run_tasks(
        _run_split, tasks, n_jobs, client, progress, "Comparing"
    )
    scores, failures = _tabulate(rows_by_split, family.compared)

    test_share = float(np.mean([len(task.test) for task in tasks]) / dataset.has_target.sum())
    # The verdict speaks of the first, which is the method that we recommend if it ran.
    order = sorted(references, key=lambda label: not METHODS[plans[label]["method"]].weighs)
    reference_labels = {label: references[label][0] for label in order}
    return Comparison(scores, failures, test_share, seed, reference_labels)


def _split_tasks(
    formula: str,
    frame: pd.DataFrame,
    model: AuxTransfer,
    contenders: Mapping[str, _Contender],
    test_size: float,
    splits: int,
    seed: int,
) -> list[_SplitTask]:
    """Draw the splits, and pack the training rows and test rows of each for a worker."""
    dataset = model._data
    truth = np.asarray(dataset.target.as_given(dataset.y))
    cohort = model._cohort.predicting(dataset.target)
    return [
        _SplitTask(
            number=split.repeat,
            seed=split.seed,
            formula=formula,
            cohort=cohort,
            contenders=contenders,
            train=dataset.rows[~split.barred],
            test=frame.iloc[dataset.rows[split.test]],
            truth=truth[split.test],
            weights=None if dataset.weights is None else dataset.weights[split.test],
            offset=None if dataset.offset is None else dataset.offset[split.test],
        )
        for split in share_splits(dataset, test_size, splits, seed)
    ]


def _tabulate(
    rows_by_split: Iterable[list[dict[str, Any]]], measures: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the scores and the failures, and warn of fits that failed or did not converge."""
    score_columns = ["method", "split", *measures]
    rows = [row for split_rows in rows_by_split for row in split_rows]
    table = pd.DataFrame(rows, columns=[*score_columns, "converged", "error"])
    table = table.sort_values("split", kind="stable", ignore_index=True)
    failed = table["error"].notna()
    failures = table.loc[failed, ["method", "split", "error"]].reset_index(drop=True)

    unconverged = int(table["converged"].eq(False).sum())
    if unconverged:
        warn(
            f"{unconverged} of {len(table)} fits did not converge. Try a larger penalty.",
            ConvergenceWarning,
        )
    if len(failures):
        warn(
            f"{len(failures)} of {len(table)} fits failed; see .failures. The first: "
            f"{failures['error'][0]}"
        )
    return table[score_columns], failures
