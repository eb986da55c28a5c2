"""Simulated hospitals for the tests of auxtrans.sites."""

import numpy as np
import pandas as pd

from auxtrans import sites

FORMULA = "y ~ . | early + score"


def hospital(rows, seed, columns=5, target=False):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(rows, columns)) + rng.normal(0, 0.3, columns)
    data = pd.DataFrame(x.round(3)).add_prefix("x")
    data["ward"] = rng.choice(["east", "north", "süd"], rows)
    data["smoker"] = rng.integers(2, size=rows)
    signal = x[:, :3] @ [1, -0.8, 0.6] + 0.7 * data.smoker - 0.5 * (data.ward == "north")
    y, early, score = signal.to_numpy() + rng.logistic(size=(3, rows)) + rng.normal(0, 0.4, (3, 1))
    data = data.assign(early=1 * (early > 0.5), score=-score.round(2))
    return data.assign(y=np.where(y > 0.3, "yes", "no")) if target else data


def network(count=3, rows=200, columns=5, lead_rows=80, seed=0):
    lead = hospital(lead_rows, 100 * seed, columns, target=True)
    return lead, {f"site {k}": hospital(rows, 100 * seed + k + 1, columns) for k in range(count)}


def replies(plan, others, **options):
    return [sites.reply(plan, rows, site=name, **options) for name, rows in others.items()]
