"""Made-up patients with times to an event and an ordered outcome, and R's results on others."""

from pathlib import Path

import numpy as np
import pandas as pd

import auxtrans

STORED = Path(__file__).parents[1] / "stored"
R_DATA = pd.read_csv(STORED / "event_times_data.csv")
#: R's results by case; ``event_times.R`` makes them.
FROM_R = {
    case: rows["value"].to_numpy()
    for case, rows in pd.read_csv(STORED / "event_times.csv").groupby("case")
}


def unpenalised(formula, data=R_DATA, **options):
    return auxtrans.fit(formula, data, method="target_only", lambda_cal=0, **options)


def follow_up(rows=200, seed=0, columns=4, signal=1.0):
    """Draw a death that another cause competes with, an earlier relapse, a grade and a score."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")
    score = signal * (0.8 * frame["x0"] - 0.6 * frame["x1"]).to_numpy()
    censoring = rng.uniform(2, 12, rows)
    death = rng.exponential(10 * np.exp(-score))
    ends = np.array([censoring, death, rng.exponential(25, rows)])
    relapse = rng.exponential(3 * np.exp(-score))
    return frame.assign(
        time=ends.min(axis=0),
        event=1 * (ends.argmin(axis=0) == 1),
        cause=np.array(["censored", "stroke", "other"])[ends.argmin(axis=0)],
        relapse_time=np.minimum(relapse, censoring),
        relapsed=relapse < censoring,
        grade=np.digitize(score + rng.logistic(size=rows), [-1.5, 0, 1.5]),
        pain=score + rng.normal(size=rows),
        centre=rng.choice(["Leeds", "York"], rows),
    )
