"""A default fit beside the same algorithm on glmnet, and one path beside adelie.

python benchmarks/speed.py ALGORITHM1.R DATA_FOLDER [--adelie PYTHON] [--runs 3]
"""

import argparse
import subprocess
import tempfile
import time
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from auxtrans.solvers.losses import LOGISTIC
from common import hardware, load_tasks, show
from scipy.special import expit
from threadpoolctl import threadpool_limits

import auxtrans
from auxtrans.solvers import path
from auxtrans.solvers.problem import Problem


def workloads(folder):
    for scenario, alpha in ((1, 0.25), (2, 0.1)):
        drawn = auxtrans.simulate(scenario, 2, 500, alpha, random_state=0)
        yield f"Scenario {'I' * scenario}", drawn.data, drawn.test
    frame = load_tasks(folder)["hip"]().frame().sample(10_000, random_state=0)
    aux = frame.filter(regex="^a")
    # The script does not orient: a small gain in an item goes with failure.
    frame[aux.columns] = (aux <= aux.median()).astype(float).where(aux.notna())
    frame = frame.rename(columns={"y": "Y0"} | {a: f"Y{j + 1}" for j, a in enumerate(aux)})
    yield "5,000 hip patients", frame[:5000], frame[5000:]


def violation(gradient, coef, limit):
    return np.where(
        coef != 0, np.abs(gradient + limit * np.sign(coef)), np.abs(gradient) - limit
    ).max()


def worst_violations(fit):
    """Recompute the optimality conditions of every solve in a fit, outside the solver."""
    worst, solve = {True: 0.0, False: 0.0}, path.PathSolver.solve

    def checked(solver, lam, precise=False):
        solve(solver, lam, precise)
        problem = solver._problem
        usable = np.isfinite(problem.penalty)
        for fold, weights in enumerate(solver._weights if lam < np.inf else ()):
            solution = solver.solution(fold)
            gradient = problem.gradient(solution, weights)[usable]
            found = violation(gradient, solution.coef[usable], lam * problem.penalty[usable])
            worst[precise] = max(worst[precise], found)

    with mock.patch.object(path.PathSolver, "solve", checked):
        fit(0, n_jobs=1)
    return f"{worst[True]:.0e}", f"{worst[False]:.0e}"


def run_script(script, data, runs, folder):
    """Give the script's own timing, and the rule of its last run."""
    data.to_csv(folder / "data.csv", index=False)
    text = script.read_text().replace(
        "suppressWarnings(algorithm1(x, y))", "rule <<- suppressWarnings(algorithm1(x, y))"
    )
    (folder / "script.R").write_text(text + '\ncat(rule, "\\n")\n')
    command = ["Rscript", folder / "script.R", folder / "data.csv", str(runs)]
    seconds, *rule = map(
        float, subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    )
    return seconds, np.array(rule)


def against_glmnet(name, data, test, arguments, folder):
    formula = "Y0 ~ . | " + " + ".join(data.filter(regex="^Y[1-9]"))

    def fit(seed, **options):
        start = time.perf_counter()
        res = auxtrans.fit(formula, data, random_state=seed, **options)
        return time.perf_counter() - start, res

    final, tuning = worst_violations(fit)
    seconds, fits = zip(*map(fit, range(7)), strict=True)
    adaptive = np.median([fit(seed, method="adaptive")[0] for seed in range(3)])
    theirs, rule = run_script(arguments.script, data, arguments.runs, folder)
    margin = (2 * test["Y0"] - 1) * (test.filter(regex="^x") @ rule[1:] + rule[0])
    losses = [res.evaluate(test)["log_loss"] for res in fits]
    return {
        "work": name,
        "script, s": theirs,
        "auxtrans, s": np.median(seconds),
        "times faster": round(theirs / np.median(seconds)),
        "violation, rule": final,
        "violation, tuning": tuning,
        "test log-loss, script": np.logaddexp(0, -margin).mean(),
        "test log-loss, auxtrans": np.median(losses),
        "adaptive, s": adaptive,
    }


def against_adelie(python, folder):
    data = auxtrans.simulate(1, 2, 500, 0.25, random_state=0).data
    x, y = data.filter(regex="^x").to_numpy(), data["Y0"].to_numpy(float)
    x = np.asfortranarray((x - x.mean(axis=0)) / x.std(axis=0))
    penalties = np.abs((y - y.mean()) @ x).max() / 500 * np.geomspace(1, 0.01, 100)
    ones, signs = np.ones((1, 500)), (2 * y[None] - 1).astype(np.int8)
    problem = Problem(
        x, signs, ones[0], np.ones(1000), ones[:0], ones, 0 * y, LOGISTIC, np.zeros(1)
    )

    def ours():
        start, solver, rules = time.perf_counter(), path.PathSolver(problem), []
        for lam in penalties:
            solver.solve(lam, precise=True)
            solution = solver.solution()
            rules.append(np.r_[solution.own[0], solution.coef])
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
    script = Path(__file__).with_name("adelie_path.py")
    subprocess.run([python, script, folder / "path.npz", folder / "adelie.npz"], check=True)
    for tol, found in np.load(folder / "adelie.npz").items():
        rows.append(row(f"adelie, tol={tol}", found[0, 0], found[:, 1:]))
    return pd.DataFrame(rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("script", type=Path)
    parser.add_argument("folder")
    parser.add_argument("--adelie", help="the Python of an environment that has adelie")
    parser.add_argument("--runs", type=int, default=3, help="runs of the R script")
    arguments = parser.parse_args()
    print(hardware())
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.adelie:
            show(
                "One path, 500 x 1,000, one thread", against_adelie(arguments.adelie, Path(scratch))
            )
        rows = [
            against_glmnet(*work, arguments, Path(scratch)) for work in workloads(arguments.folder)
        ]
        show("A default fit", pd.DataFrame(rows))


if __name__ == "__main__":
    main()
