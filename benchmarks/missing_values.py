"""Filling missing values: accuracy, the cost on wide data, and intervals beside R's mice.

python benchmarks/missing_values.py [--folder DATA] [--only accuracy wide intervals] [--mice 100]
"""

import subprocess
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import options, show
from scipy import special
from studies import load_tasks

import auxtrans

WAYS = {
    "impute": {"missing": "impute"},
    "regress": {"missing": "regress"},
    "impute, flagged": {"missing": "impute", "flag_missing": True},
    "regress, flagged": {"missing": "regress", "flag_missing": True},
}
TRUTH = pd.Series({"x": 0.6, "z": -0.4, "smoker": 0.5, "ward[T.north]": 0.0, "ward[T.west]": 0.4})


def quiet():
    return warnings.catch_warnings(action="ignore", category=auxtrans.AuxTransWarning)


def aucs(name, formula, train, test, seed):
    with quiet():
        fits = {
            way: auxtrans.fit(
                formula, train, method="adaptive", random_state=seed, n_jobs=1, **given
            )
            for way, given in WAYS.items()
        }
        return {"task": name, **{way: res.evaluate(test)["auc"] for way, res in fits.items()}}


def blanked(frame, seed):
    x = frame.filter(regex="^x")
    return frame.assign(**x.mask(np.random.default_rng(seed).random(x.shape) < 0.25))


def with_own_missing_values(task):
    x = task.covariates.set_axis(range(task.covariates.shape[1]), axis=1).add_prefix("x")
    outcomes = task.frame().filter(regex="^[ya]")
    return pd.concat([outcomes, x.reset_index(drop=True)], axis=1)


def accuracy(chosen):
    tasks = load_tasks(chosen.folder)
    jobs = []
    for name in ["hip", "knee", "crime", "drugs", "infarction"] if chosen.folder else tasks:
        task = tasks[name]()
        frame = with_own_missing_values(task) if name == "infarction" else task.frame()
        for seed, (train, test) in enumerate(task.splits(chosen.splits)):
            rows = frame.iloc[np.r_[train, test]]
            rows = rows if name == "infarction" else blanked(rows, seed)
            parts = (rows[: len(train)], rows[len(train) :])
            jobs.append(joblib.delayed(aucs)(name, task.formula(), *parts, seed))
    table = pd.DataFrame(joblib.Parallel(-1)(jobs)).groupby("task", sort=False).mean()
    table.loc["mean of the blanked"] = table.drop("infarction", errors="ignore").mean()
    show("Test AUC", table, 4)


def wide(chosen):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 20_001))
    x = pd.DataFrame(x[:, 1:] + x[:, :-1]).add_prefix("x")
    signal = x["x0"] - x["x5"]
    data = x.mask(rng.random(x.shape) < 0.25)
    data = pd.concat([data, (signal + rng.logistic(size=200) > 0).rename("y")], axis=1)
    auxtrans.fit("y ~ x0 + x5", data.dropna(subset=["x0", "x5"]), method="adaptive")
    rows = []
    for way in ("impute", "regress"):
        with quiet(), tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            res = auxtrans.fit("y ~ .", data, method="adaptive", missing=way, random_state=0)
            seconds = time.perf_counter() - start
            res.save(Path(folder, "rule.json"))
            tracemalloc.start()
            auxtrans.fit("y ~ .", data, method="adaptive", missing=way, random_state=0)
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
            size = Path(folder, "rule.json").stat().st_size
        used = np.count_nonzero(res.params) - 1
        rows.append((way, seconds, peak / 1e6, used, size / 1e6))
    columns = ["missing", "seconds", "peak MB", "columns used", "file MB"]
    show("200 rows, 20,000 columns, a quarter missing", pd.DataFrame(rows, columns=columns), 1)


def incomplete_study(family, seed, rows=300):
    """Draw a study in which patients with a worse target lack more of three covariates."""
    rng = np.random.default_rng([seed, 1])
    z = rng.normal(size=rows)
    x = 0.5 * z + 0.87 * rng.normal(size=rows)
    smoker = 1.0 * (rng.random(rows) < special.expit(0.5 * z - 0.5))
    ward = np.array(["east", "north", "west"])[
        np.digitize(z + rng.logistic(size=rows), [-0.8, 0.8])
    ]
    score = np.column_stack([x, z, smoker, ward == "north", ward == "west"]) @ TRUTH
    study = pd.DataFrame({"x": x, "z": z, "smoker": smoker, "ward": ward})
    if family == "cox":
        event, censoring = rng.exponential(np.exp(-score)), rng.uniform(0, 2, rows)
        study = study.assign(time=np.minimum(event, censoring), y=1 * (event < censoring))
    elif family == "poisson":
        study["y"] = rng.poisson(np.exp(0.5 * score))
    elif family == "gaussian":
        study["y"] = score + rng.normal(size=rows)
    else:
        cuts = [0.3] if family == "binomial" else [-1, 0.3, 1.5]
        study["y"] = np.digitize(score + rng.logistic(size=rows), cuts)
    study["a"] = score + rng.normal(size=rows) + 0.5 * study["y"] / study["y"].std()
    worse = (study["y"] - study["y"].mean()) / study["y"].std()
    for name, level in (("x", -0.8), ("smoker", -1.5), ("ward", -1.8)):
        study[name] = study[name].mask(rng.random(rows) < special.expit(level + worse))
    return study


def our_intervals(family, seed):
    target = "Surv(time, y)" if family == "cox" else "y"
    formula = f"{target} ~ x + z + smoker + ward | a"
    study = incomplete_study(family, seed)
    with quiet():
        res = auxtrans.fit(
            formula,
            study,
            method="target_only",
            family=family,
            missing="regress",
            random_state=seed,
        )
        found = {
            "filled once": res.debiased(TRUTH.index, n_jobs=1),
            "imputations=20": res.debiased(TRUTH.index, imputations=20, n_jobs=1),
        }
    return {way: np.column_stack([each.params, each.conf_int()]) for way, each in found.items()}


def mice_intervals(family, seeds):
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            incomplete_study(family, seed).to_csv(Path(folder, f"study{seed}.csv"), index=False)
        script = Path(__file__).with_name("mice.R")
        subprocess.run(["Rscript", script, folder, family], check=True, capture_output=True)
        return [pd.read_csv(Path(folder, f"pooled{seed}.csv")).to_numpy() for seed in seeds]


def judged(family, way, fits):
    estimate, lower, upper = np.moveaxis(fits, 2, 0)
    truth = TRUTH.to_numpy() * (0.5 if family == "poisson" else 1)
    covers = (lower <= truth) & (truth <= upper)
    return {
        "family": family,
        "way": way,
        "studies": len(fits),
        "coverage": covers.mean(),
        "lowest coverage": covers.mean(axis=0).min(),
        "bias of x": (estimate - truth)[:, 0].mean(),
        "width": (upper - lower).mean(),
    }


def intervals(chosen):
    rows = []
    for family in ("binomial", "gaussian", "poisson", "ordinal", "cox"):
        jobs = (joblib.delayed(our_intervals)(family, seed) for seed in range(chosen.studies))
        found = joblib.Parallel(-1)(jobs)
        rows += [judged(family, way, [each[way] for each in found]) for way in found[0]]
        if chosen.mice and family in ("binomial", "gaussian", "cox"):
            batches = np.array_split(np.arange(chosen.mice), joblib.cpu_count())
            jobs = (joblib.delayed(mice_intervals)(family, seeds) for seeds in batches)
            by_mice = np.concatenate(joblib.Parallel(-1)(jobs))
            same = [each["imputations=20"] for each in found[: chosen.mice]]
            rows += [
                judged(family, "the same, first studies", same),
                judged(family, "mice", by_mice),
            ]
    show("95% intervals, where missingness depends on the target", pd.DataFrame(rows))


def main():
    chosen = options(__doc__, splits=20, studies=400, mice=0, only=[])
    for part in (accuracy, wide, intervals):
        if not chosen.only or part.__name__ in chosen.only:
            part(chosen)


if __name__ == "__main__":
    main()
