"""Did the auxiliaries help? The paper's Table 1, on the user's own data."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np
import pandas as pd
from scipy.special import stdtrit

from ..arrays import Ints, Mask
from ..design.dataset import Dataset
from ..design.table import as_frame
from ..errors import (
    AuxTransError,
    check_choice,
    check_count,
    check_fraction,
    collected_warnings,
    counted,
    reject_unknown,
    warn,
)
from ..estimators.folds import deal
from ..model import AuxTransfer
from ..options import READ_OPTIONS, FitOptions
from ..runtime import resolve_seed
from ..solvers.families import BINOMIAL
from . import plots
from .methods import BASELINE, PAPER_METHODS, SHARED_OPTIONS, plan_methods
from .parallel import run_tasks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

MEASURES = ("accuracy", "auc", "log_loss")


class Comparison:
    """What :func:`compare` found. Printing it shows the summary.

    Attributes
    ----------
    scores : DataFrame
        ``method``, ``split``, ``accuracy``, ``auc`` and ``log_loss``; NaN where a fit failed.
    failures : DataFrame
        ``method``, ``split`` and ``error`` of each fit that failed.
    test_share : float
        The mean share of the rows with a target that were tested on.
    random_state : int
        The seed that reproduces the comparison.
    """

    def __init__(
        self, scores: pd.DataFrame, failures: pd.DataFrame, test_share: float, random_state: int
    ) -> None:
        self.scores, self.failures = scores, failures
        self.test_share, self.random_state = test_share, random_state

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def table(self, alpha: float = 0.05) -> pd.DataFrame:
        """Average over the splits.

        Parameters
        ----------
        alpha : float
            One minus the level of the interval.

        Returns
        -------
        DataFrame
            By measure and method: the ``mean`` and its ``se``; the paired ``difference`` from
            the target-only lasso and its ``difference_se``; and ``lower`` and ``upper``. The
            standard errors are the paper's, sd / sqrt(splits), which ignores that splits
            overlap. The interval corrects for that (Nadeau and Bengio).
        """
        check_fraction("alpha", alpha)
        tables = {}
        for measure in MEASURES:
            wide = self.scores.pivot(index="split", columns="method", values=measure)
            wide = wide[self.scores["method"].unique()]
            gain = wide.sub(wide[BASELINE], axis=0)
            count, overlap = gain.count(), self.test_share / (1 - self.test_share)
            margin = stdtrit(count - 1, 1 - alpha / 2) * gain.std() * np.sqrt(1 / count + overlap)
            tables[measure] = pd.DataFrame(
                {
                    "mean": wide.mean(),
                    "se": wide.sem(),
                    "difference": gain.mean(),
                    "difference_se": gain.sem(),
                    "lower": gain.mean() - margin,
                    "upper": gain.mean() + margin,
                    "splits": wide.count(),
                }
            )
        return pd.concat(tables, names=["measure", "method"])

    def summary(self, alpha: float = 0.05) -> Summary:
        """Lay out :meth:`table` as text, HTML, LaTeX or CSV."""
        from ..results.tables import Summary, Table

        def cells(method: str, row: pd.Series) -> list[str]:
            if not row["splits"]:
                return [method, "not available", "", ""]
            difference = [
                f"{row.difference:+.3f} ({row.difference_se:.3f})",
                f"[{row.lower:+.3f}, {row.upper:+.3f}]",
            ]
            return [
                method,
                f"{row['mean']:.3f} ({row.se:.3f})",
                *(["", ""] if method == BASELINE else difference),
            ]

        table = self.table(alpha)
        headers = ["mean (se)", "difference (se)", f"corrected {100 * (1 - alpha):g}% interval"]
        tables = [
            Table([cells(*item) for item in table.loc[m].iterrows()], [m, *headers], "lrrr")
            for m in MEASURES
        ]
        notes = [
            f"Differences are paired, from {BASELINE}. Lower log_loss is better.",
            "(se) is the paper's standard error, sd / sqrt(splits). Splits overlap, so it "
            "understates the uncertainty.",
            "The corrected interval (Nadeau and Bengio) allows for that; judge by it.",
        ]
        for method, failed in self.failures.groupby("method", sort=False):
            notes.append(
                f"FAILED: {method} on {counted(len(failed), 'split')}: {failed['error'].iloc[0]}"
            )
        splits = counted(self.scores["split"].nunique(), "split")
        title = (
            f"Comparison over {splits}, {self.test_share:.0%} held out (random state "
            f"{self.random_state})"
        )
        return Summary(title, tables, notes)

    def plot(self, measure: str = "auc", alpha: float = 0.05, ax: Axes | None = None) -> Axes:
        """Draw each method's difference from the target-only lasso in one measure."""
        check_choice("measure", measure, MEASURES)
        return plots.comparison(self.scores, self.table(alpha).loc[measure], measure, alpha, ax)


def _test_rows(data: Dataset, share: float, rng: np.random.Generator) -> Ints:
    """Draw rows with a target, stratified by class and whole within groups."""
    own = np.flatnonzero(data.labelled)
    signs = (2 * data.y[own] - 1).astype(int)
    if data.groups is None:
        classes = [rng.permutation(own[signs == sign]) for sign in (-1, 1)]
        return np.concatenate(
            [rows[: np.clip(round(share * len(rows)), 1, len(rows) - 1)] for rows in classes]
        )
    parts = min(20, BINOMIAL.information(data.y[own], data.groups[own]))
    labels = deal(signs, data.groups[own], parts, rng)
    chosen = rng.permutation(labels.max() + 1)[: np.clip(round(share * parts), 1, parts - 1)]
    return own[np.isin(labels, chosen)]


@dataclass(frozen=True)
class _Split:
    """One split's work, with all that a worker needs for it."""

    number: int
    seed: int
    formula: str
    frame: pd.DataFrame
    reading: bytes  #: pickled by cloudpickle, since it may hold the caller's functions
    plans: Mapping[str, Mapping[str, Any]]
    train: Mask  #: over the rows of data, then those of source
    test: Ints
    truth: Any
    weights: Any


def _run_split(task: _Split) -> tuple[list[dict[str, Any]], list[str]]:
    reading = {**cloudpickle.loads(task.reading), "subset": task.train}
    test, model, rows = task.frame.iloc[task.test], None, []
    with collected_warnings() as messages:
        for label, options in task.plans.items():
            row: dict[str, Any] = {"method": label, "split": task.number}
            try:
                model = model or AuxTransfer.from_formula(task.formula, task.frame, **reading)
                fitted = model.fit(**options, random_state=task.seed, n_jobs=1, progress=False)
                row.update(
                    fitted.evaluate(test, task.truth, weights=task.weights, unseen="commonest")
                )
            except AuxTransError as error:
                row["error"] = str(error)
            rows.append(row)
    return rows, messages


def compare(
    formula: str,
    data: Any,
    methods: Any = PAPER_METHODS,
    splits: int = 50,
    test_size: float = 0.3,
    random_state: Any = None,
    *,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Comparison:
    """Score methods on repeated random splits of your data.

    Splits are stratified, and keep ``groups`` whole. Cuts, orientation, scaling, imputing and
    tuning are learned on each training part alone. Source-only rows are always training rows,
    unless their group is being tested.

    Parameters
    ----------
    formula, data
        As in :func:`fit`.
    methods : list of str, or dict
        Method names, by default the paper's five; or a dict from labels to options of ``fit``.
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
        Run on this cluster.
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
    (6, 5)
    """
    reject_unknown(options, (*READ_OPTIONS, *SHARED_OPTIONS, "methods", "splits", "test_size"))
    check_count("splits", splits, 1)
    check_fraction("test_size", test_size)
    seed, frame = resolve_seed(random_state), as_frame(data, "data")
    reading = {name: options.pop(name) for name in READ_OPTIONS if name in options}
    plans = plan_methods(methods, options, with_baseline=True)

    # Reading all rows once reports bad input here, and tells which rows can be tested.
    with collected_warnings() as known:
        model = AuxTransfer.from_formula(formula, frame, **reading)
    for message in known:
        warn(message)
    whole = model._data
    for own in plans.values():
        FitOptions(**own).resolve(whole, formula)
    context = {
        k: v
        for each in model._cohort.formula.expressions.values()
        for k, v in each.externals.items()
    }
    reading.update(context=context, positive=(whole.target.classes or [None])[-1])
    shared = cloudpickle.dumps(reading)
    labels = whole.target.labels(whole.y > 0).to_numpy()

    tasks = []
    for number in range(splits):
        rng = np.random.default_rng([seed, number])
        test = np.sort(_test_rows(whole, test_size, rng))
        barred = (
            np.isin(np.arange(len(whole.rows)), test)
            if whole.groups is None
            else np.isin(whole.groups, whole.groups[test])
        )
        train = np.isin(np.arange(len(model._cohort.sheet)), whole.rows[~barred])
        weights = None if whole.weights is None else whole.weights[test]
        tasks.append(
            _Split(
                number,
                int(rng.integers(2**31)),
                formula,
                frame,
                shared,
                plans,
                train,
                whole.rows[test],
                labels[test],
                weights,
            )
        )

    rows, heard = [], Counter[str]()
    for found, messages in run_tasks(_run_split, tasks, n_jobs, client, progress, "Comparing"):
        rows += found
        heard.update(set(messages).difference(known))
    table = pd.DataFrame(rows, columns=["method", "split", *MEASURES, "error"]).sort_values(
        "split", kind="stable", ignore_index=True
    )
    failures = table.loc[table["error"].notna(), ["method", "split", "error"]].reset_index(
        drop=True
    )
    if heard:
        message, count = min(heard.items(), key=lambda item: (-item[1], item[0]))
        more = f" There were {counted(len(heard) - 1, 'other warning')}." if len(heard) > 1 else ""
        warn(f"In {count} of {splits} splits: {message}{more}")
    if len(failures):
        warn(
            f"{len(failures)} of {len(table)} fits failed; see .failures. The first: "
            f"{failures['error'][0]}"
        )
    share = np.mean([len(task.test) for task in tasks]) / whole.labelled.sum()
    return Comparison(table.drop(columns="error"), failures, float(share), seed)
