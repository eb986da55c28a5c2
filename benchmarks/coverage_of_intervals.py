"""How often debiased()'s 95% intervals cover, with more correlated covariates than rows.

python benchmarks/coverage_of_intervals.py [--repetitions 1000]
"""

import argparse

import joblib
import numpy as np
import pandas as pd
from common import show

import auxtrans

# rows, columns, correlation of neighbours, and the first coefficients; the rest are 0
SETTINGS = {
    "A": (400, 500, 0.5, [1, 0, -1, 0, 0.5, 0, 0, -0.5, 0, 0]),
    "B": (400, 500, 0.5, [0.8, 0.8, 0.4, 0.4, 0, 0, -0.6, 0, 0, 0]),
    "C": (200, 300, 0.7, [1.2, 0, 0, -0.8, 0, 0, 0, 0.6, 0, 0]),
}


def one(name, seed):
    n, p, rho, beta = SETTINGS[name]
    rng = np.random.default_rng([seed, ord(name)])
    x = rng.normal(size=(n, p))
    for k in range(1, p):
        x[:, k] = rho * x[:, k - 1] + np.sqrt(1 - rho**2) * x[:, k]
    score = x[:, :10] @ beta
    # The second auxiliary also depends on x10, whose coefficient for the target is 0.
    y, *aux = np.array([score - 0.5, score, 0.7 * score + x[:, 9]]) + rng.logistic(size=(3, n))
    res = auxtrans.AuxTransfer(y > 0, x, np.transpose(aux)).fit(random_state=seed, n_jobs=1)
    low, high = res.debiased([f"x{k + 1}" for k in range(10)], n_jobs=1).conf_int().to_numpy().T
    return pd.DataFrame(
        {
            "setting": name,
            "k": range(10),
            "beta": beta,
            "covered": (low < beta) & (beta < high),
            "width": high - low,
        }
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repetitions", type=int, default=1000)
    seeds = range(parser.parse_args().repetitions)
    runs = joblib.Parallel(-1)(
        joblib.delayed(one)(name, seed) for name in SETTINGS for seed in seeds
    )
    terms = pd.concat(runs).groupby(["setting", "k"]).mean()
    terms["coefficients"] = np.where(terms["beta"] == 0, "zero", "non-zero")
    table = terms.groupby(["setting", "coefficients"]).agg(
        coverage=("covered", "mean"), worst=("covered", "min"), width=("width", "mean")
    )
    show(f"Coverage over {len(seeds)} data sets", table)


if __name__ == "__main__":
    main()
