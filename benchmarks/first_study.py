"""The README's study, drawn many times and tested on all the other adults.

python benchmarks/first_study.py [--draws 100]
"""

import warnings

import joblib
import pandas as pd
from common import options, show

import auxtrans
from auxtrans.quickstart import FORMULA, ITEMS, survey

ALONE = f"depressed ~ . - {' - '.join(ITEMS)}"
RUNS = {
    "adaptive": (FORMULA, "adaptive"),
    "adaptive, no auxiliaries": (ALONE, "adaptive"),
    "crossfit": (FORMULA, "crossfit"),
    "lasso": (ALONE, "target_only"),
}


def one_draw(people, seed):
    study, alike = (
        people.sample(300, random_state=seed),
        {"missing": "regress", "random_state": seed, "n_jobs": 1},
    )
    with warnings.catch_warnings(action="ignore", category=auxtrans.AuxTransWarning):
        return {
            name: auxtrans.fit(formula, study, method=method, **alike).evaluate(
                people.drop(study.index), unseen="commonest"
            )["auc"]
            for name, (formula, method) in RUNS.items()
        }


def main():
    people, seeds = survey(), range(options(__doc__, draws=100).draws)
    auc = pd.DataFrame(
        joblib.Parallel(-1)(joblib.delayed(one_draw)(people, seed) for seed in seeds)
    )
    behind = auc.lt(auc["adaptive"], axis=0).mean()
    show(
        "Test AUC",
        pd.DataFrame({"mean": auc.mean(), "share of draws behind adaptive": behind}).rename_axis(
            "method"
        ),
    )


if __name__ == "__main__":
    main()
