"""Test error on targets that are measurements, with and without the auxiliaries.

python benchmarks/measurements.py [--folder DATA] [--splits 20]
"""

from dataclasses import replace
from pathlib import Path
from unittest import mock

import joblib
import numpy as np
import pandas as pd
from common import options, show
from studies import load_tasks

import auxtrans
from auxtrans.estimators import cutting, methods


def uncut_tasks(folder):
    """Give the tasks whose target was cut from a measurement, with that measurement."""
    tasks = load_tasks(folder)
    if folder is None:
        task = tasks["depression"]()
        yield "depression score", replace(task, target=task.auxiliaries.sum(axis=1))
        for name, column in (
            ("hypertension", "SystolicBloodPres1StRdgMmHg"),
            ("weight_gain", "wt82_71"),
        ):
            task = tasks[name]()
            yield (
                column,
                replace(
                    task,
                    target=task.auxiliaries[column],
                    auxiliaries=task.auxiliaries.drop(columns=column),
                ),
            )
        return
    measured = {
        "hip": ("nhs_proms_hip", lambda d: d.post_score - d.pre_score),
        "knee": ("nhs_proms_knee", lambda d: d.post_score - d.pre_score),
        "nrti": ("hivdb_nrti", lambda d: np.log(d.fold_TDF.clip(lower=0.05))),
        "pi": ("hivdb_pi", lambda d: np.log(d.fold_DRV.clip(lower=0.05))),
        "nnrti": ("hivdb_nnrti", lambda d: np.log(d.fold_ETR.clip(lower=0.05))),
        "gdsc": ("gdsc", lambda d: d.ic50_PD0325901),
    }
    for name, (file, measurement) in measured.items():
        task = tasks[name]()
        values = measurement(pd.read_csv(Path(folder) / f"{file}.csv.gz"))
        yield name, replace(task, target=values[task.target.index])


def one(name, formula, train, test, seed):
    def error(method, formula=formula):
        res = auxtrans.fit(
            formula, train, family="gaussian", method=method, random_state=seed, n_jobs=1
        )
        return np.mean((test.y - res.predict(test)) ** 2) / test.y.var()

    alone = f"y ~ . - {' - '.join(train.filter(regex='^a'))}"
    row = {"task": name, "lasso": error("target_only"), "adaptive, alone": error("adaptive", alone)}
    row |= {method: error(method) for method in ("adaptive", "crossfit", "unsplit")}
    with mock.patch.object(methods, "cut_outcomes", cutting.rescaled_outcomes):
        row["unsplit, uncut"] = error("unsplit")
    return row | {"pooled, uncut": error("pooled")}


def main():
    arguments = options(__doc__, splits=20)
    jobs = [
        joblib.delayed(one)(name, task.formula(), frame.iloc[train], frame.iloc[test], seed)
        for name, task in uncut_tasks(arguments.folder)
        for frame in [task.frame()]
        for seed, (train, test) in enumerate(task.splits(arguments.splits))
    ]
    table = pd.DataFrame(joblib.Parallel(-1)(jobs)).groupby("task", sort=False).mean()
    table.loc["Mean"] = table.mean()
    show("Test mean squared error, as a share of the target's variance", table)


if __name__ == "__main__":
    main()
