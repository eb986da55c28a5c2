"""The methods on the real tasks' fixed splits, and the adaptive one with useless auxiliaries.

python benchmarks/real_tasks.py DATA_FOLDER
"""

import argparse
import time

import joblib
import numpy as np
import pandas as pd
from common import load_tasks, show

import auxtrans

SIMULATED = "Scenario I"


def spoil(train, kind, rng):
    """Replace the auxiliaries with noise, or with outcomes of five random covariates each."""
    x, names = train.filter(regex="^x"), list(train.filter(regex="^a"))
    values = rng.normal(size=(len(train), len(names)))
    if kind == "other covariates":
        x = x.loc[:, x.std() > 0]
        x = ((x - x.mean()) / x.std()).to_numpy()
        for j in range(len(names)):
            values[:, j] += x[:, rng.choice(x.shape[1], 5)] @ rng.choice([-1, 1], 5)
    return train.assign(**dict(zip(names, values.T, strict=True)))


def one_split(name, formula, train, test, seed):
    rng = np.random.default_rng(seed)
    runs = {method: (method, train) for method in ("target_only", "crossfit", "adaptive")}
    runs |= {kind: ("adaptive", spoil(train, kind, rng)) for kind in ("noise", "other covariates")}
    auxtrans.fit(formula, train, method="target_only", lambda_cal=1)  # loads the compiled solver
    rows = []
    for label, (method, data) in runs.items():
        start = time.perf_counter()
        res = auxtrans.fit(formula, data, method=method, random_state=seed, n_jobs=1)
        seconds = time.perf_counter() - start
        rows.append({"task": name, "run": label, "seconds": seconds, **res.evaluate(test)})
    return rows


def jobs(folder):
    for name, build in load_tasks(folder).items():
        task = build()
        frame = task.frame()
        for seed, (train, test) in enumerate(task.splits()):
            yield joblib.delayed(one_split)(
                name, task.formula(), frame.iloc[train], frame.iloc[test], seed
            )
    for seed in range(20):  # a sparse truth, where the lasso is hard to match
        drawn = auxtrans.simulate(1, 1 + seed % 2, 350, 0, random_state=seed)
        names = {"Y0": "y", "Y1": "a0"}
        train, test = (rows.rename(columns=names) for rows in (drawn.data, drawn.test[:3000]))
        yield joblib.delayed(one_split)(SIMULATED, "y ~ . | a0", train, test, seed)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    rows = joblib.Parallel(-1)(jobs(parser.parse_args().folder))
    scores = pd.DataFrame([row for each in rows for row in each])
    for measure in ("auc", "log_loss", "calibration_slope", "seconds"):
        table = scores.pivot_table(measure, "task", "run", sort=False)
        table.loc["mean of the real tasks"] = table.drop(SIMULATED).mean()
        show(measure, table, 4 if measure == "auc" else 3)


if __name__ == "__main__":
    main()
