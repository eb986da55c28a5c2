"""validate() on 300 patients, beside the same rule's AUC on thousands of others.

python benchmarks/validation.py [--folder DATA] [--tasks hip knee ...] [--draws 40]
"""

from unittest import mock

import joblib
import numpy as np
import pandas as pd
from common import options, show
from studies import load_tasks

import auxtrans
from auxtrans.validation.measures import Measure, measure_table

SIZE = 300


def one(name, formula, train, test, seed, arguments):
    res = auxtrans.fit(formula, train, method=arguments.method, random_state=seed, n_jobs=1)
    found = res.validate(repeats=arguments.repeats, n_jobs=1)
    estimate, lower, upper = found.table().loc["auc"]
    with mock.patch.object(Measure, "inflation", return_value=1.0):
        _, plain_lower, plain_upper = measure_table(found._repeats, 0.05, ["auc"]).iloc[0]
    truth = 0.5 if test is None else res.evaluate(test)["auc"]
    return {
        "task": name,
        "AUC on others": truth,
        "bias": estimate - truth,
        "covered": lower < truth < upper,
        "width": upper - lower,
        "DeLong's covered": plain_lower < truth < plain_upper,
        "DeLong's width": plain_upper - plain_lower,
    }


def draws(tasks, count):
    for name, task in tasks.items():
        frame = task.frame()
        for seed in range(count if len(frame) >= SIZE + 1000 else 0):
            rows = frame.sample(frac=1, random_state=seed)
            yield name, task.formula(), rows[:SIZE], rows[SIZE : SIZE + 5000], seed
    for seed in range(count):
        rng = np.random.default_rng(seed)
        noise = pd.DataFrame(rng.normal(size=(SIZE, 50))).assign(y=rng.random(SIZE) < 0.3)
        yield "noise, copied", "y ~ . | twin", noise.assign(twin=noise.y), None, seed


def main():
    arguments = options(__doc__, tasks=[], draws=40, repeats=5, method="adaptive")
    builders = load_tasks(arguments.folder)
    tasks = {name: builders[name]() for name in arguments.tasks or builders}
    jobs = (joblib.delayed(one)(*draw, arguments) for draw in draws(tasks, arguments.draws))
    found = pd.DataFrame(joblib.Parallel(-1)(jobs))
    found = pd.concat([found, found[found["task"].isin(tasks)].assign(task="real tasks")])
    table = found.groupby("task", sort=False).mean()
    table.insert(2, "its Monte Carlo error", found.groupby("task", sort=False)["bias"].sem())
    table["widened by"] = table["width"] / table["DeLong's width"] - 1
    show(f"{arguments.draws} draws of each", table)


if __name__ == "__main__":
    main()
