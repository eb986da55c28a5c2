"""How often ending a path early changes the chosen penalty, and what that costs.

python benchmarks/early_stopping.py [--folder DATA] [--count 10]
"""

import itertools
from dataclasses import replace
from unittest import mock

import pandas as pd
from common import options, show
from studies import load_tasks

import auxtrans
from auxtrans.estimators import setup


def cases(folder, count):
    for build in load_tasks(folder).values():
        task = build()
        frame = task.frame()
        for train, test in task.splits(count):
            yield "real tasks", task.formula(), frame.iloc[train], frame.iloc[test]
    grid = itertools.product((1, 2), (1, 2), (200, 500), range(count))
    for seed, (scenario, design, size, _) in enumerate(grid):
        drawn = auxtrans.simulate(scenario, design, size, 0.25, random_state=seed)
        yield "simulations", drawn.formula, drawn.data, drawn.test


def main():
    arguments = options(__doc__, count=10)
    rows = []
    for seed, (kind, formula, train, test) in enumerate(cases(arguments.folder, arguments.count)):
        early = auxtrans.fit(formula, train, random_state=seed)
        with mock.patch.object(setup, "FINE", replace(setup.FINE, patience=200)):
            full = auxtrans.fit(formula, train, random_state=seed)
        change = early.evaluate(test) - full.evaluate(test)
        pool = early.lambda_pool != full.lambda_pool
        rows.append(
            {
                "data": kind,
                "pooling penalty changed": pool.mean(),
                "correction penalty changed": (early.lambda_cal != full.lambda_cal)[~pool].mean(),
                "steps walked": len(early.cv_results) / len(full.cv_results),
                "change in test AUC": change["auc"],
                "change in test log-loss": change["log_loss"],
            }
        )
    show(
        f"Early end against the whole grid, {len(rows)} fits",
        pd.DataFrame(rows).groupby("data").mean(),
        4,
    )


if __name__ == "__main__":
    main()
