"""Running several methods on the same random splits of the user's data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..data import Remarks, as_frame
from ..design import Cohort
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
from ..validation import runner, share_splits
from .contenders import DEFAULT_METHODS, SHARED_OPTIONS, plan_methods, without_auxiliaries
from .results import Comparison


@dataclass(frozen=True)
class _SplitTask:
    """One split's work, with all that a worker needs for it."""

    number: int
    seed: int
    formula: str
    cohort: Cohort
    #: Each label's options, and whether it may use the auxiliaries.
    plans: Mapping[str, tuple[Mapping[str, Any], bool]]
    train: Ints
    test: pd.DataFrame
    truth: Any
    weights: Floats | None
    offset: Floats | None


def _run_split(task: _SplitTask) -> list[dict[str, Any]]:
    data = None
    rows = []
    for label, (options, borrows) in task.plans.items():
        rows.append({"method": label, "split": task.number})
        chosen = FitOptions(**options, random_state=task.seed, n_jobs=1, progress=False)
        try:
            with collected_warnings():  # those of reading were given for all the rows
                data = data or task.cohort.dataset(Remarks(), task.train)
                used = data if borrows else data.without_auxiliaries()
                fitted = AuxTransferResults(fit_dataset(task.formula, task.cohort, used, chosen)[0])
                rows[-1].update(
                    fitted.evaluate(
                        task.test,
                        task.truth,
                        weights=task.weights,
                        offset=task.offset,
                        unseen="commonest",
                    ),
                    converged=fitted.converged,
                )
        except AuxTransError as error:
            rows[-1]["error"] = str(error)
    return rows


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
    >>> found = auxtrans.compare("Y0 ~ . | Y1", data, ["unsplit"], splits=3, n_jobs=1)
    >>> found.scores.shape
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
    whole = model._data
    target = model._data.target
    if methods is DEFAULT_METHODS:
        usual = (
            options.get("loss", FitOptions.loss) == FitOptions.loss
            and options.get("solver") != "cvxpy"
        )
        methods = [
            m
            for m in methods
            if target.family.name in METHODS[m].families and (usual or not METHODS[m].weighs)
        ]
    asked = plan_methods(methods, options, with_baseline=True)
    for own in asked.values():
        FitOptions(**own).resolve(whole, formula)
    twins = without_auxiliaries(asked) if whole.auxiliaries else {}
    plans = {label: (own, True) for label, own in asked.items()}
    plans.update({label: (own, False) for label, own in twins.values() if label not in plans})
    truth = np.asarray(target.as_given(whole.y))

    tasks = []
    cohort = model._cohort.predicting(target)
    for split in share_splits(whole, test_size, splits, seed):
        task = _SplitTask(
            number=split.repeat,
            seed=split.seed,
            formula=formula,
            cohort=cohort,
            plans=plans,
            train=whole.rows[~split.barred],
            test=frame.iloc[whole.rows[split.test]],
            truth=truth[split.test],
            weights=None if whole.weights is None else whole.weights[split.test],
            offset=None if whole.offset is None else whole.offset[split.test],
        )
        tasks.append(task)

    found = runner.run_tasks(_run_split, tasks, n_jobs, client, progress, "Comparing")
    columns = ["method", "split", *target.family.compared, "converged", "error"]
    table = pd.DataFrame([row for rows in found for row in rows], columns=columns)
    table = table.sort_values("split", kind="stable", ignore_index=True)
    failures = table.loc[table["error"].notna(), ["method", "split", "error"]].reset_index(
        drop=True
    )
    if unconverged := int(table["converged"].eq(False).sum()):
        warn(
            f"{unconverged} of {len(table)} fits did not converge. Try a larger penalty.",
            ConvergenceWarning,
        )
    if len(failures):
        warn(
            f"{len(failures)} of {len(table)} fits failed; see .failures. The first: "
            f"{failures['error'][0]}"
        )
    share = float(np.mean([len(task.test) for task in tasks]) / whole.has_target.sum())
    # The closing sentence speaks of the method that we recommend, if it ran.
    order = sorted(twins, key=lambda label: not METHODS[asked[label]["method"]].weighs)
    pairs = {label: twins[label][0] for label in order}
    return Comparison(table[columns[:-2]], failures, share, seed, pairs)
