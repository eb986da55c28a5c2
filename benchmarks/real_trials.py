"""Treatment rules on two real trials, of which a part is confounded on purpose.

python benchmarks/real_trials.py --folder DATA [--draws 20]

The folder holds actg175.csv.gz and ist.csv.gz; docs/accuracy.md says where they come from.
"""

import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import options, show

import auxtrans


def trials(folder):
    """Give each trial's rows, with higher y better, and the size of its small part."""
    aids = pd.read_csv(folder / "actg175.csv.gz").query("arms in (1, 2)")
    before = aids[
        [
            "age",
            "wtkg",
            "hemo",
            "homo",
            "drugs",
            "karnof",
            "race",
            "gender",
            "str2",
            "symptom",
            "cd40",
            "cd80",
        ]
    ]
    yield "ACTG 175", before.assign(y=aids["cd420"], arm=aids["arms"]), 200
    stroke = pd.read_csv(folder / "ist.csv.gz", low_memory=False).query("OCCODE in (1, 2, 3, 4)")
    before = stroke.loc[:, "RDELAY":"STYPE"].fillna("missing").rename(columns={"AGE": "age"})
    yield "IST, aspirin", before.assign(y=1 * (stroke["OCCODE"] > 2), arm=stroke["RXASP"]), 1000


def confounded(rows, rng):
    """Keep treated patients who did well and controls who did badly, more so among the old."""
    age, outcome = (rows[name].rank(pct=True) - 0.5 for name in ("age", "y"))
    side = np.where(rows["arm"] == rows["arm"].max(), 1, -1)
    return rows[rng.random(len(rows)) < 0.6 + side * (0.4 * age + 0.5 * outcome * (0.5 + age))]


def one_draw(name, rows, size, seed):
    rng, rows = np.random.default_rng(seed), rows.sample(frac=1, random_state=seed)
    trial, test, rest = (
        rows[:size],
        rows[size : size + len(rows) // 3],
        rows[size + len(rows) // 3 :],
    )
    found = []
    with warnings.catch_warnings(action="ignore", category=auxtrans.AuxTransWarning):
        for label, registry in {
            "trial alone": None,
            "with the registry": confounded(rest, rng),
        }.items():
            rule = auxtrans.treatment_rule(
                "y ~ .", trial, observational=registry, random_state=seed
            )
            gains = rule.validate(test, unseen="commonest").table()["estimate"].iloc[3:]
            claimed = rule.validate(repeats=1).gain_shown
            found.append(
                {
                    "trial": name,
                    "rule": label,
                    **gains,
                    "gamma": rule.gamma,
                    "treats": rule.share_treated,
                    "gain claimed": claimed,
                }
            )
    return found


def main():
    chosen = options(__doc__, draws=20)
    found = joblib.Parallel(-1)(
        joblib.delayed(one_draw)(*trial, seed)
        for trial in trials(Path(chosen.folder))
        for seed in range(chosen.draws)
    )
    table = pd.DataFrame([row for rows in found for row in rows])
    show("On held-out randomised patients", table.groupby(["trial", "rule"], sort=False).mean(), 4)


if __name__ == "__main__":
    main()
