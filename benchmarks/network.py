"""Rules from one exchange of files, exact or private, beside the lead alone and pooled rows.

python benchmarks/network.py [--folder DATA] [--wide]

With a folder, its `tasks.py` gives `stroke_network()`. Without one, the networks are simulated.
"""

import sys
import tempfile
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import options, show
from studies import load_tasks

import auxtrans
from auxtrans import sites


def simulated(seed, columns, site_rows):
    """Draw a lead of 80 patients, 2,000 to test on, and ten sites with their own prevalences."""
    rng = np.random.default_rng(seed)
    beta = np.zeros(columns)
    beta[rng.choice(columns, 10, replace=False)] = rng.normal(0, 0.6, 10)

    def draw(rows):
        x = rng.normal(size=(rows, columns))
        x[:, 1::2] = 0.5 * x[:, :-1:2] + 0.87 * x[:, 1::2]
        y, *aux = x @ beta + rng.logistic(size=(3, rows)) + rng.normal(0, 0.5, (3, 1))
        return pd.DataFrame(x).add_prefix("x").assign(y=y > 0, early=aux[0] > 1, score=-aux[1])

    return draw(80), draw(2000), {k: draw(site_rows).drop(columns="y") for k in range(10)}


def one_network(formula, lead, test, others, seed):
    with tempfile.TemporaryDirectory() as name, warnings.catch_warnings(action="ignore"):
        folder, start = Path(name), time.perf_counter()
        sites.plan(formula, lead, random_state=seed).save(plan := folder / "plan.json")
        files = [folder / f"{site}.json" for site in others]
        for file, (site, rows) in zip(files, others.items(), strict=True):
            sites.reply(plan, rows, site=str(site)).save(file)
        fits = {"one round": sites.fit(plan, lead, files)}
        cost = {
            "seconds": time.perf_counter() - start,
            "largest reply, kB": max(f.stat().st_size for f in files) / 1000,
        }
        for epsilon in (4, 1):
            noisy = [sites.reply(plan, rows, str(k), epsilon=epsilon) for k, rows in others.items()]
            fits[f"epsilon {epsilon}"] = sites.fit(plan, lead, noisy)
        alike = {"random_state": seed, "n_jobs": 1}
        fits["lead's lasso"] = auxtrans.fit(formula, lead, method="target_only", **alike)
        fits["lead's adaptive"] = auxtrans.fit(formula, lead, method="adaptive", **alike)
        fits["one machine"] = auxtrans.fit(
            formula, lead, source=pd.concat(others.values()), method="adaptive", **alike
        )
        return {k: res.evaluate(test, unseen="commonest")["auc"] for k, res in fits.items()} | cost


def main():
    chosen = options(__doc__, wide=False)
    if chosen.folder:
        load_tasks(chosen.folder)
        formula, networks = (
            sys.modules["tasks"].NETWORK_FORMULA,
            sys.modules["tasks"].stroke_network(),
        )
    else:
        count, columns = (4, 5000) if chosen.wide else (20, 40)
        formula, networks = (
            "y ~ . | early + score",
            (simulated(s, columns, 300) for s in range(count)),
        )
    found = joblib.Parallel(-1)(
        joblib.delayed(one_network)(formula, *each, seed) for seed, each in enumerate(networks)
    )
    show(f"Test AUC, the mean of {len(found)} networks", pd.DataFrame(found).mean().to_frame().T, 4)


if __name__ == "__main__":
    main()
