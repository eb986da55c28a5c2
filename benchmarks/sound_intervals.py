"""False findings under a shuffled target, and what source-only rows buy in debiased().

python benchmarks/sound_intervals.py [--folder DATA] [--tasks NAME ...] [--draws 200]
"""

import warnings

import joblib
import numpy as np
import pandas as pd
import statsmodels.api as sm
from common import options, show
from studies import load_tasks

import auxtrans

TARGETS, ROWS, COVARIATES = 500, 5000, 4


def shuffled(name, formula, size, frame, seed):
    rng = np.random.default_rng(seed)
    rows = frame.sample(min(size * (1 + 2 * (seed % 2)), len(frame)), random_state=seed)
    rows = rows.assign(y=rng.permutation(rows["y"].to_numpy()))
    with warnings.catch_warnings(action="ignore", category=auxtrans.AuxTransWarning):
        res = auxtrans.fit(formula, rows, random_state=seed, n_jobs=1)
        found = res.debiased(n_jobs=1)
    return {
        "task": name,
        "Holm finds something": (found.adjusted_pvalues() < 0.05).any(),
        "terms without an estimate": found.params.isna().mean(),
    }


def with_source(name, formula, size, frame, seed):
    """Draw with replacement, so that the fit on all the task's rows is the truth."""
    x = frame.filter(regex="^x")
    common = x.loc[:, x.ne(x.median()).mean() > 0.2]
    terms = list(common.corrwith(frame["y"]).abs().nlargest(COVARIATES).index)
    truth = sm.Logit(frame["y"], sm.add_constant(frame[terms])).fit(disp=0).params[terms]
    rows = frame.sample(ROWS, replace=True, random_state=seed).reset_index(drop=True)
    rows.loc[TARGETS:, "y"] = np.nan
    formula = formula.replace(".", " + ".join(terms))
    res = auxtrans.fit(formula, rows, method="target_only", lambda_cal=0.01, n_jobs=1)
    with warnings.catch_warnings(record=True, action="always") as said:
        plain, helped = (res.debiased(terms, use, n_jobs=1).conf_int() for use in (False, True))
    return {
        "task": name,
        "width, as a share": ((helped[1] - helped[0]) / (plain[1] - plain[0])).mean(),
        "coverage": truth.between(helped[0], helped[1]).mean(),
        "coverage without": truth.between(plain[0], plain[1]).mean(),
        "false warnings": bool(said),
    }


def main():
    chosen = options(__doc__, tasks=[], draws=200, only="")
    tasks = {
        k: v()
        for k, v in load_tasks(chosen.folder).items()
        if k in chosen.tasks or not chosen.tasks
    }
    for study in (shuffled, with_source):
        if chosen.only in ("", study.__name__):
            found = joblib.Parallel(-1)(
                joblib.delayed(study)(name, task.formula(), task.n_train, frame, seed)
                for name, task in tasks.items()
                for frame in [task.frame()]
                for seed in range(chosen.draws)
            )
            show(study.__name__, pd.DataFrame(found).groupby("task", sort=False).mean())


if __name__ == "__main__":
    main()
