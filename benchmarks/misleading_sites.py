"""What the lead gains or loses, against its own adaptive rule, when the sites may mislead it.

python benchmarks/misleading_sites.py [--draws 60] [--first 1000]

The lead has 80 patients and two auxiliaries. Five sites of 400 have the auxiliaries only.
"""

import warnings

import joblib
import numpy as np
import pandas as pd
from common import options, show

import auxtrans
from auxtrans import sites

FORMULA = "y ~ . | early + score"
COLUMNS = 16
SITES = 5
#: What the auxiliaries follow at the lead and at site k, given the target's coefficients, some
#: unrelated ones, and a way to draw more.
KINDS = {
    "sound": lambda own, other, fresh, k: own,
    "very mixed": lambda own, other, fresh, k: own if k is None else 0.6 * own + 0.8 * fresh(),
    "two of five backwards": lambda own, other, fresh, k: -own if k in (0, 1) else own,
    "all backwards": lambda own, other, fresh, k: own if k is None else -own,
    "noise": lambda own, other, fresh, k: own if k is None else 0 * own,
    "unrelated": lambda own, other, fresh, k: own if k is None else other,
    "unrelated, at the lead too": lambda own, other, fresh, k: other,
}


def one_network(kind, seed):
    rng = np.random.default_rng(seed)

    def coefficients():
        beta = rng.normal(size=COLUMNS) * (rng.permutation(COLUMNS) < COLUMNS / 2)
        return 1.4 * beta / np.linalg.norm(beta)

    own, other = coefficients(), coefficients()

    def draw(rows, site=None):
        x = rng.normal(size=(rows, COLUMNS)) + 0.5 * rng.normal(size=(rows, 1))
        x[:, ::4] = 2.0 * (x[:, ::4] > 0.5)
        early, score = x @ KINDS[kind](own, other, coefficients, site) + rng.logistic(
            size=(2, rows)
        )
        y = x @ own + rng.logistic(size=rows)
        return pd.DataFrame(x).add_prefix("x").assign(y=y > 0.5, early=early > 1, score=-score)

    lead, test = draw(80), draw(4000)
    with warnings.catch_warnings(action="ignore"):
        plan = sites.plan(FORMULA, lead, random_state=seed)
        replies = [sites.reply(plan, draw(400, k).drop(columns="y"), k) for k in range(SITES)]
        res = sites.fit(plan, lead, replies)
        alone = auxtrans.fit(FORMULA, lead, method="adaptive", random_state=seed, n_jobs=1)
    gain = res.evaluate(test)["auc"] - alone.evaluate(test)["auc"]
    return kind, gain, "LESS WEIGHT" in str(res.summary())


def main():
    chosen = options(__doc__, draws=60, first=1000)
    seeds = range(chosen.first, chosen.first + chosen.draws)
    found = joblib.Parallel(-1)(
        joblib.delayed(one_network)(kind, seed) for kind in KINDS for seed in seeds
    )
    table = pd.DataFrame(found, columns=["sites", "gain", "told"])
    table["lost"] = table.gain < -0.02
    by_kind = table.groupby("sites", sort=False).agg(
        mean=("gain", "mean"),
        worst=("gain", "min"),
        lost_over_002=("lost", "mean"),
        given_less_weight=("told", "mean"),
    )
    show(f"Change in the test AUC, over {chosen.draws} networks", by_kind, 4)


if __name__ == "__main__":
    main()
