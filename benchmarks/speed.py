"""Fits beside glmnet, joinet and an earlier auxtrans; and one path beside adelie. It needs R.

python benchmarks/speed.py [--folder DATA] [--baseline CHECKOUT] [--adelie PYTHON] [--runs 3]

--baseline names a checkout of another commit, and --adelie the Python of an environment with
adelie.
"""

import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from common import hardware, options, show
from peers import run_peers
from scipy.special import expit
from studies import load_tasks
from threadpoolctl import threadpool_limits

import auxtrans
from auxtrans.families.binomial import BINOMIAL
from auxtrans.families.outcomes import Outcomes
from auxtrans.solvers import path
from auxtrans.solvers.problem import Penalty, Problem

HERE = Path(__file__).parent


def workloads(folder):
    for scenario, alpha in ((1, 0.25), (2, 0.1)):
        drawn = auxtrans.simulate(scenario, 2, 500, alpha, random_state=0)
        yield f"Scenario {'I' * scenario}", drawn.data, drawn.test[:3000]
    name, size = ("hip", 5000) if folder else ("depression", 3000)
    frame = load_tasks(folder)[name]().frame().sample(frac=1, random_state=0)[: 2 * size]
    aux = frame.filter(regex="^a")
    # The script neither cuts nor orients.
    above = (aux > aux.median()).astype(float)
    frame[aux.columns] = (above - (above.corrwith(frame["y"]) < 0)).abs().where(aux.notna())
    frame = frame.rename(columns={"y": "Y0"} | {a: f"Y{j + 1}" for j, a in enumerate(aux)})
    yield f"{size:,} {name} patients", frame[:size], frame[size:]


def violation(gradient, coef, limit):
    return np.where(
        coef != 0, np.abs(gradient + limit * np.sign(coef)), np.abs(gradient) - limit
    ).max()


def worst_violations(formula, data):
    """Recompute the optimality conditions of every solve in a fit, outside the solver."""
    worst, solve = {True: 0.0, False: 0.0}, path.PathSolver.solve

    def checked(solver, lam, precise=False):
        solve(solver, lam, precise)
        problem = solver._problem
        usable = np.isfinite(problem.penalty.lasso)
        for fold, weights in enumerate(solver._weights if lam < np.inf else ()):
            solution = solver.solution(fold)
            gradient = problem.gradient(solution, weights)[usable]
            found = violation(gradient, solution.coef[usable], lam * problem.penalty.lasso[usable])
            worst[precise] = max(worst[precise], found)

    with mock.patch.multiple(path.PathSolver, solve=checked, walk=path.walk_by_steps):
        auxtrans.fit(formula, data, random_state=0, n_jobs=1)
    return f"{worst[True]:.0e}", f"{worst[False]:.0e}"


def timed_versions(work, baseline, folder):
    """Give the median seconds and test log-loss of each version. They take turns, three times."""
    (folder / "work.pickle").write_bytes(pickle.dumps(work))
    versions, found = {"now": HERE.parent, **({"baseline": baseline} if baseline else {})}, {}
    for name, checkout in [*versions.items()] * 3:
        command = [sys.executable, HERE / "timed_fits.py", folder / "work.pickle"]
        printed = subprocess.check_output(command, env={**os.environ, "PYTHONPATH": str(checkout)})
        found.setdefault(name, []).extend(json.loads(printed))
    medians = {name: np.median(runs, axis=0) for name, runs in found.items()}
    return {
        f"{name}, {what}": values[at]
        for at, what in enumerate(("s", "log-loss"))
        for name, values in medians.items()
    }


def against_glmnet(name, data, test, chosen, folder):
    formula = "Y0 ~ . | " + " + ".join(data.filter(regex="^Y[1-9]"))
    ours = timed_versions((formula, data, test, "crossfit"), chosen.baseline, folder)
    data.to_csv(folder / "data.csv", index=False)
    command = ["Rscript", HERE / "glmnet_algorithm1.R", folder / "data.csv", str(chosen.runs)]
    runs = np.loadtxt(subprocess.check_output(command, text=True).splitlines(), ndmin=2)
    margins = (runs[:, 2:] @ test.filter(regex="^x").to_numpy().T + runs[:, 1:2]) * (
        2 * test["Y0"].to_numpy() - 1
    )
    return {
        "work": name,
        "script, s": np.median(runs[:, 0]),
        "times faster": round(np.median(runs[:, 0]) / ours["now, s"]),
        **ours,
        "script, log-loss": np.median(np.logaddexp(0, -margins).mean(axis=1)),
        "violation: rule, tuning": ", ".join(worst_violations(formula, data)),
    }


def against_joinet(name, chosen, folder):
    task = load_tasks(chosen.folder)[name]()
    train, test = (task.frame().iloc[rows] for rows in next(task.splits()))
    ours = timed_versions((task.formula(), train, test[:1000], "adaptive"), chosen.baseline, folder)
    theirs = run_peers(train, test[:200], ["joinet_lasso"])["seconds"]
    return {"task": name, **theirs.add_suffix(", s"), **ours}


def against_adelie(python, folder):
    data = auxtrans.simulate(1, 2, 500, 0.25, random_state=0).data
    x, y = data.filter(regex="^x").to_numpy(), data["Y0"].to_numpy(float)
    x = np.asfortranarray((x - x.mean(axis=0)) / x.std(axis=0))
    penalties = np.abs((y - y.mean()) @ x).max() / 500 * np.geomspace(1, 0.01, 100)
    problem = Problem.regression(x, Outcomes.of(y, BINOMIAL), np.ones(500), Penalty(np.ones(1000)))

    def ours():
        start, solver, rules = time.perf_counter(), path.PathSolver(problem), []
        for lam in penalties:
            solver.solve(lam, precise=True)
            solution = solver.solution()
            rules.append(np.r_[solution.separate[0], solution.coef])
        return time.perf_counter() - start, np.array(rules)

    def row(name, seconds, rules):
        gradients = (expit(rules[:, 1:] @ x.T + rules[:, :1]) - y) @ x / 500
        worst = violation(gradients, rules[:, 1:], penalties[:, None])
        return {"solver": name, "seconds": seconds, "worst violation": f"{worst:.0e}"}

    rows = []
    for tol in (1e-5, 1e-8):
        with threadpool_limits(1), mock.patch.object(path, "PRECISE_TOLERANCE", tol):
            seconds, rules = zip(*(ours() for _ in range(5)), strict=True)
        rows.append(row(f"auxtrans, tol={tol:g}", np.median(seconds), rules[0]))
    np.savez(folder / "path.npz", x=x, y=y, penalties=penalties)
    script = HERE / "adelie_path.py"
    subprocess.run([python, script, folder / "path.npz", folder / "adelie.npz"], check=True)
    for tol, found in np.load(folder / "adelie.npz").items():
        rows.append(row(f"adelie, tol={tol}", found[0, 0], found[:, 1:]))
    return pd.DataFrame(rows)


def main():
    chosen = options(__doc__, baseline="", adelie="", runs=3)
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        rows = [against_glmnet(*work, chosen, folder) for work in workloads(chosen.folder)]
        show("A default fit", pd.DataFrame(rows))
        names = ("nrti", "mice", "hip") if chosen.folder else ("depression", "gums")
        show(
            "An adaptive fit",
            pd.DataFrame([against_joinet(name, chosen, folder) for name in names]),
        )
        if chosen.adelie:
            show("One path, 500 x 1,000, one thread", against_adelie(chosen.adelie, folder))


if __name__ == "__main__":
    main()
