"""The methods on the real tasks' fixed splits; short rules; and useless auxiliaries.

python benchmarks/real_tasks.py [--folder DATA] [--splits 20] [--runs NAME ...]
"""

import time
import warnings

import joblib
import numpy as np
import pandas as pd
from common import options, show
from studies import load_tasks

import auxtrans

ADAPTIVE = {"method": "adaptive"}
#: For each run, what becomes of the auxiliaries, and the options.
RUNS = {
    "lasso": ("kept", {"method": "target_only"}),
    "crossfit": ("kept", {}),
    "adaptive": ("kept", ADAPTIVE),
    "nonlinear": ("kept", {**ADAPTIVE, "nonlinear": True}),
    "alone": ("dropped", ADAPTIVE),
    "shuffled": ("shuffled", ADAPTIVE),
    "misleading": ("misleading", ADAPTIVE),
    "sparse": ("kept", {**ADAPTIVE, "sparse": True}),
    "10 terms": ("kept", {**ADAPTIVE, "max_terms": 10}),
    "5 terms": ("kept", {**ADAPTIVE, "max_terms": 5}),
}


def spoil(train, kind, rng):
    """Shuffle the auxiliaries' rows, or replace each with an outcome of five random covariates."""
    x, names = train.filter(regex="^x"), list(train.filter(regex="^a"))
    if kind in ("kept", "dropped"):
        return train if kind == "kept" else train.drop(columns=names)
    values = rng.permutation(train[names].to_numpy()).T
    if kind == "misleading":
        x = x.loc[:, x.std() > 0]
        x = ((x - x.mean()) / x.std()).to_numpy()
        values = [
            rng.normal(size=len(x)) + x[:, rng.choice(x.shape[1], 5)] @ rng.choice([-1, 1], 5)
            for _ in names
        ]
    return train.assign(**dict(zip(names, values, strict=True)))


def one_split(name, formula, train, test, seed, runs):
    rows = []
    for run in runs:
        kind, settings = RUNS[run]
        data = spoil(train, kind, np.random.default_rng(seed))
        with warnings.catch_warnings(action="ignore", category=auxtrans.AuxTransWarning):
            text = "y ~ ." if kind == "dropped" else formula
            start = time.perf_counter()
            res = auxtrans.fit(text, data, random_state=seed, n_jobs=1, **settings)
            measures = {"seconds": time.perf_counter() - start, **res.evaluate(test)}
        helpful = res.borrowing is not None and res.borrowing["helpful"]
        terms = np.count_nonzero(res.params) - 1
        rows.append({"task": name, "run": run, "terms": terms, "helpful": helpful, **measures})
    return rows


def main():
    chosen = options(__doc__, splits=20, runs=[])
    runs = chosen.runs or list(RUNS)
    found = joblib.Parallel(-1)(
        joblib.delayed(one_split)(
            name, task.formula(), frame.iloc[train], frame.iloc[test], seed, runs
        )
        for name, build in load_tasks(chosen.folder).items()
        for task in [build()]
        for frame in [task.frame()]
        for seed, (train, test) in enumerate(task.splits(chosen.splits))
    )
    scores = pd.DataFrame([row for each in found for row in each])
    table = scores.pivot_table("auc", "task", "run", sort=False)
    table.loc["mean"] = table.mean()
    show("Test AUC", table, 4)
    show("Median seconds", scores.pivot_table("seconds", "task", "run", "median", sort=False))
    means = {
        "auc": "mean",
        "log_loss": "mean",
        "calibration_slope": "median",
        "terms": "median",
        "helpful": "mean",
    }
    show("Over all tasks", scores.groupby("run", sort=False).agg(means))


if __name__ == "__main__":
    main()
