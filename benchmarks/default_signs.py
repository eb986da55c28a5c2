"""How often each caution of the default method's summary appears, on bad fits and on good ones.

python benchmarks/default_signs.py [--folder DATA] [--splits 20]
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from common import options, show
from studies import load_tasks

import auxtrans
from auxtrans.estimators.negative_transfer import TROUBLE_SIGNS

BADLY = 0.02  # behind the lasso in test AUC


def one_split(formula, train, test, seed):
    with warnings.catch_warnings(action="ignore", category=auxtrans.AuxTransWarning):
        model = auxtrans.AuxTransfer.from_formula(formula, train)
        default, lasso = (
            model.fit(m, random_state=seed, n_jobs=1) for m in ("crossfit", "target_only")
        )
        lead = default.evaluate(test)["auc"] - lasso.evaluate(test)["auc"]
    signs = default._with_signs().trouble_signs
    return {"lead": lead, **{sign: sign in signs for sign in TROUBLE_SIGNS}, "any": bool(signs)}


def main():
    chosen = options(__doc__, splits=20)
    found = pd.DataFrame(
        joblib.Parallel(-1)(
            joblib.delayed(one_split)(task.formula(), frame.iloc[train], frame.iloc[test], seed)
            for task in (build() for build in load_tasks(chosen.folder).values())
            for frame in [task.frame()]
            for seed, (train, test) in enumerate(task.splits(chosen.splits))
        )
    )
    kinds = pd.cut(
        found.pop("lead"),
        [-np.inf, -BADLY, 0, np.inf],
        right=False,
        labels=["badly", "slightly behind", "well"],
    )
    show(
        "Share of fits with each sign",
        found.groupby(kinds).mean().assign(fits=kinds.value_counts()),
        2,
    )


if __name__ == "__main__":
    main()
