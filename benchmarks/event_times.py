"""Times to an event and ordered targets: accuracy, speed, memory and the coverage of intervals.

python benchmarks/event_times.py [--folder DATA] [--only accuracy speed scale coverage baseline]

The first two need the folder. Its ``more_tasks.py`` has the lists ``SURVIVAL`` and ``ORDINAL`` of
names, the functions ``survival(name)`` and ``ordinal(name)``, and ``concordance(test, score)``. A
task has ``frame()``, ``formula()`` and ``splits()``, and its auxiliaries' names begin ``aux_``.
"""

import resource
import runpy
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import hardware, options, show

import auxtrans

SLOPES = np.array([0.6, -0.5, 0.4])


def shuffled(rows, seed):
    """Give each patient another's auxiliaries."""
    auxiliaries = rows.filter(regex="^aux_")
    return rows.assign(**auxiliaries.sample(frac=1, random_state=seed).set_axis(rows.index))


def cut_short(rows):
    """End the follow-up of every endpoint when half of the target's events have happened."""
    end = rows["time"][rows["event"] == 1].median()
    rows = rows.copy()
    for name in rows.filter(regex="time$"):
        status = name.removesuffix("time") + "event"
        rows[status] = rows[status].mask(rows[name] > end, 0)
        rows[name] = rows[name].clip(upper=end)
    return rows


def one_split(formula, train, test, seed):
    """Return the test rows' scores under each way of fitting."""
    warnings.simplefilter("ignore", auxtrans.DataWarning)
    is_timed = "time" in train
    family = {} if is_timed else {"family": "ordinal"}

    def score(method, rows=train, alone=False):
        if alone:
            rows = rows.drop(columns=rows.filter(regex="^aux_"))
        written = formula.split("|")[0] if alone else formula
        res = auxtrans.fit(written, rows, method=method, random_state=seed, n_jobs=1, **family)
        return res.predict(test, "linear")

    scores = {
        "adaptive": score("adaptive"),
        "alone": score("adaptive", alone=True),
        "shuffled": score("adaptive", shuffled(train, seed)),
        "lasso": score("target_only"),
        "crossfit": score("crossfit"),
        "unsplit": score("unsplit"),
    }
    if is_timed:
        scores["short"] = score("adaptive", cut_short(train))
        scores["short, alone"] = score("adaptive", cut_short(train), alone=True)
        scores["short, lasso"] = score("target_only", cut_short(train))
    return scores


def accuracy(folder):
    tasks = runpy.run_path(str(Path(folder) / "more_tasks.py"))
    for kind in ("survival", "ordinal"):
        means = {}
        for name in tasks[kind.upper()]:
            task = tasks[kind](name)
            frame = task.frame()
            splits = [(frame.iloc[train], frame.iloc[test]) for train, test in task.splits()]
            found = joblib.Parallel(-1)(
                joblib.delayed(one_split)(task.formula(), *rows, seed)
                for seed, rows in enumerate(splits)
            )
            concordances = [
                {way: tasks["concordance"](test, score) for way, score in scores.items()}
                for (_, test), scores in zip(splits, found, strict=True)
            ]
            means[name] = pd.DataFrame(concordances).mean()
        table = pd.DataFrame(means).T.rename_axis("task")
        table.loc["Mean"] = table.mean()
        show(f"Test concordance on the {kind} tasks", table)


def seconds(function, *arguments, **given):
    start = time.perf_counter()
    function(*arguments, **given)
    return time.perf_counter() - start


def speed(folder):
    """Time the tuned lasso beside cv.glmnet, on one core each. It needs R with glmnet."""
    task = runpy.run_path(str(Path(folder) / "more_tasks.py"))["survival"]("metabric")
    frame = task.frame()
    rows = []
    for train, _ in task.splits(3):
        patients = frame.iloc[train]
        with tempfile.TemporaryDirectory() as scratch:
            patients.to_csv(Path(scratch) / "rows.csv", index=False)
            command = ["Rscript", Path(__file__).with_name("glmnet_cox.R"), f"{scratch}/rows.csv"]
            row = {"cv.glmnet": float(subprocess.check_output(command))}
        for method in ("target_only", "adaptive"):
            times = [
                seconds(
                    auxtrans.fit,
                    task.formula(),
                    patients,
                    method=method,
                    random_state=seed,
                    n_jobs=1,
                )
                for seed in range(7)
            ]
            row[method] = np.median(times)
        rows.append(row | {"lasso faster by": row["cv.glmnet"] / row["target_only"]})
    show("Seconds on 200 METABRIC patients", pd.DataFrame(rows))


def simulate(rows, columns, rng):
    """Draw a death, a relapse and a grade that share three of some correlated covariates."""
    x = rng.normal(size=(rows, columns))
    x[:, 1:] += 0.5 * x[:, :-1]
    score = x[:, :3] @ SLOPES
    censoring = rng.uniform(0, 12, rows)
    death = rng.exponential(8 * np.exp(-score))
    relapse = rng.exponential(3 * np.exp(-score))
    return (
        pd.DataFrame(x, copy=False)
        .add_prefix("x")
        .assign(
            time=np.minimum(death, censoring),
            event=death < censoring,
            relapse_time=np.minimum(relapse, censoring),
            relapsed=relapse < censoring,
            grade=np.digitize(score + rng.logistic(size=rows), [-1.5, -0.3, 0.8, 2.5]),
        )
    )


def fit_simulated(family, data, method, seed=0, **given):
    target = "Surv(time, event) ~ . - grade" if family == "cox" else "grade ~ . - time - event"
    formula = f"{target} | Surv(relapse_time, relapsed)"
    return auxtrans.fit(formula, data, family=family, method=method, random_state=seed, **given)


def large_fit(family, method, rows):
    rng = np.random.default_rng(0)
    fit_simulated(family, simulate(200, 5, rng), method)  # loads the compiled solver
    taken = seconds(fit_simulated, family, simulate(rows, 100, rng), method)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return {"family": family, "method": method, "rows": rows, "seconds": taken, "peak GB": peak}


def scale(_):
    cases = [("cox", "target_only", 10_000), ("cox", "target_only", 100_000)]
    cases += [("cox", "crossfit", 100_000), ("cox", "adaptive", 100_000)]
    cases += [("ordinal", "adaptive", 100_000)]
    rows = []
    for case in cases:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            rows.append(pool.submit(large_fit, *case).result())
    show("100 covariates, each in a new process", pd.DataFrame(rows), digits=2)


def covered(family, columns, seed):
    rng = np.random.default_rng(seed)
    res = fit_simulated(family, simulate(300, columns, rng), "adaptive", seed, n_jobs=1)
    limits = res.debiased([f"x{k}" for k in range(6)], n_jobs=1).conf_int()
    truth = np.r_[SLOPES, np.zeros(3)]
    inside = (limits[0] <= truth) & (truth <= limits[1])
    row = {"not zero": inside[:3].mean(), "zero": inside[3:].mean()}
    if family == "cox":
        row["hazards called proportional"] = (
            res.check_proportional_hazards()["pvalue"].iloc[0] > 0.05
        )
    return row


def coverage(_):
    rows = {}
    for family in ("cox", "ordinal"):
        for columns in (8, 300):
            jobs = (joblib.delayed(covered)(family, columns, seed) for seed in range(200))
            rows[family, columns] = pd.DataFrame(joblib.Parallel(-1)(jobs)).mean()
    table = pd.DataFrame(rows).T.rename_axis(["family", "covariates"])
    show("Coverage of 95% intervals with 300 rows", table)


def baseline_errors(rows, seed):
    """Compare each patient's risk with Breslow's, at whole times and at any time."""
    data = simulate(rows, 5, np.random.default_rng(seed))
    res = fit_simulated("cox", data, "target_only", seed, n_jobs=1)
    hazard = np.exp(res.fittedvalues.to_numpy())
    event_times = data["time"][data["event"]].to_numpy()
    jumps = 1 / ((data["time"].to_numpy() >= event_times[:, None]) @ hazard)

    def errors(times):
        breslow = 1 - np.exp(-hazard[:, None] * ((event_times <= times[:, None]) @ jumps))
        return np.abs(res.predict(times=times).to_numpy() - breslow)

    anywhere = errors(np.linspace(0, data["time"].quantile(0.9), 500))
    return {
        "events": len(event_times),
        "times kept": len(res.baseline),
        "whole times, worst": errors(np.arange(1, data["time"].nlargest(5).min())).max(),
        "any time, worst": anywhere.max(),
        "any time, share over 0.02": (anywhere > 0.02).mean(),
    }


def baseline(_):
    rows = {
        size: pd.DataFrame([baseline_errors(size, seed) for seed in range(20)]).mean()
        for size in (100, 300, 1000)
    }
    show("The smoothed baseline's error in risk", pd.DataFrame(rows).T.rename_axis("rows"), 4)


def main():
    chosen = options(__doc__, only=[])
    print(hardware())
    parts = [accuracy, speed] * bool(chosen.folder) + [scale, coverage, baseline]
    for part in parts:
        if part.__name__ in chosen.only or not chosen.only:
            part(chosen.folder)


if __name__ == "__main__":
    main()
