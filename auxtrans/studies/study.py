"""The paper's simulation study, over a grid of scenarios."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Floats
from ..comparison import PAPER_METHODS, SHARED_OPTIONS, plan_methods
from ..errors import (
    AuxTransError,
    OptionError,
    check_count,
    collected_warnings,
    reject_unknown,
    warn,
)
from ..families import BINOMIAL
from ..model import AuxTransfer
from ..runtime import resolve_seed
from ..validation import MEASURES, Heldout, parallel_runner
from .checkpoint import checkpoint_key, open_checkpoint, save_rows
from .results import CELL, SCORED, Study
from .simulation import Simulation, read_one_or_two, simulate

#: For each scenario.
_PAPER_ALPHAS = {1: (0.0, 0.25, 0.5, 0.75, 1.0), 2: (0.0, 0.1, 0.2, 0.3)}


@dataclass(frozen=True)
class _Task:
    """One data set, and the methods to fit to it."""

    simulation: Simulation
    repetition: int
    plans: Mapping[str, Mapping[str, Any]]

    @property
    def key(self) -> str:
        """The name of its checkpoint."""
        return checkpoint_key(self.simulation, self.plans)


def _run_task(task: _Task) -> tuple[str, list[dict[str, Any]]]:
    """Return the task's key, and a row for each method with its scores or its error."""
    simulation = replace(task.simulation)  # a copy, so that its rows are freed with it
    x = simulation.test.iloc[:, -simulation.p :].to_numpy()
    y = simulation.test["Y0"].to_numpy(float)
    true_score = _linear_score(x, simulation.beta.to_numpy())
    cell = {name: getattr(simulation, name) for name in CELL}
    rows = []
    model = None
    for label, options in task.plans.items():
        row = {**cell, "repetition": task.repetition, "method": label}
        try:
            with collected_warnings():  # the scores have a column for convergence
                if model is None:  # read here, so that a failure is recorded like a fit's
                    model = AuxTransfer.from_formula(
                        simulation.formula, simulation.data, context={}
                    )
                fitted = model.fit(
                    **options, random_state=simulation.random_state, n_jobs=1, progress=False
                )
        except AuxTransError as error:
            row["error"] = str(error)
        else:
            row.update(_test_scores(fitted.params.to_numpy(), x, y, true_score))
            row["converged"] = fitted.converged
        rows.append(row)
    return task.key, rows


def _linear_score(x: Floats, coefficients: Floats) -> Floats:
    """Return ``x @ coefficients``, but not by BLAS, whose sums vary with the number of threads."""
    return np.einsum("ij,j->i", x, coefficients)


def _test_scores(params: Floats, x: Floats, y: Floats, true_score: Floats) -> dict[str, float]:
    """Score a rule on the test rows. Its ``params`` begin with the intercept."""
    from scipy.stats import kendalltau

    intercept = params[0]
    coefficients = params[1:]
    score = _linear_score(x, coefficients) + intercept
    test = Heldout(BINOMIAL, y, score, np.zeros(len(y)), np.ones(len(y)))
    # A constant rule ranks nothing, which counts as no correlation.
    tau = float(kendalltau(true_score, score).statistic) if coefficients.any() else 0.0
    return {
        "accuracy": MEASURES["accuracy"].estimate(test).value,
        "rank_correlation": tau,
        "auc": MEASURES["auc"].estimate(test).value,
    }


def run_study(
    methods: Any = PAPER_METHODS,
    repetitions: int = 30,
    *,
    scenarios: Any = (1, 2),
    designs: Any = (1, 2),
    sizes: Any = (200, 350, 500),
    alphas: Any = None,
    p: int = 1000,
    random_state: Any = None,
    checkpoint: Any = None,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | None = None,
    **options: Any,
) -> Study:
    """Run the paper's simulation study, or a part of it.

    Every method sees the same data sets, and is scored on 10,000 test rows.

    Parameters
    ----------
    methods : list of str, or dict
        As in :func:`compare`.
    repetitions : int
        Data sets in each cell of the grid. The paper has 500.
    scenarios, designs, sizes, alphas : sequence
        The grid; see :func:`simulate`. By default the paper's, whose α depends on the scenario.
    p : int
        The number of covariates.
    random_state : int, optional
        The seed. A data set does not depend on the rest of the grid, or on where it runs.
    checkpoint : str or Path, optional
        A folder in which each finished data set is recorded. Run again to resume, or to add
        repetitions.
    n_jobs, client, progress
        As in :func:`compare`.
    **options
        Those of :meth:`AuxTransfer.fit`, for every method that takes them.

    Returns
    -------
    Study
    """
    reject_unknown(options, SHARED_OPTIONS)
    check_count("repetitions", repetitions, 1)
    plans = plan_methods(methods, options)
    folder = None
    finished: dict[str, list[dict[str, Any]]] = {}
    if checkpoint is None:
        seed = resolve_seed(random_state)
    else:
        folder, seed, finished = open_checkpoint(checkpoint, random_state)

    tasks = []
    for scenario, design, size, alpha in _grid(scenarios, designs, sizes, alphas):
        cell = simulate(scenario, design, size, alpha, p, seed)
        for repetition in range(repetitions):
            simulation = replace(cell, random_state=_data_seed(cell, repetition))
            tasks.append(_Task(simulation, repetition, plans))
    if not tasks:
        raise OptionError("The grid is empty. Give at least one scenario, design, size and alpha.")

    waiting = [task for task in tasks if task.key not in finished]
    waiting.sort(key=lambda task: task.repetition)
    for key, rows in parallel_runner.run_tasks(
        _run_task, waiting, n_jobs, client, progress, "Simulating"
    ):
        finished[key] = rows
        if folder is not None:
            save_rows(folder, key, rows)
    return Study(_tabulate([row for task in tasks for row in finished[task.key]]), seed)


def _grid(
    scenarios: Any, designs: Any, sizes: Any, alphas: Any
) -> Iterator[tuple[Any, Any, Any, Any]]:
    """Yield each cell's scenario, design, size and α. Each argument may be one value or many."""
    combinations = itertools.product(_as_list(scenarios), _as_list(designs), _as_list(sizes))
    for scenario, design, size in combinations:
        scenario_alphas = alphas
        if alphas is None:
            scenario_alphas = _PAPER_ALPHAS[read_one_or_two("scenario", scenario)]
        for alpha in _as_list(scenario_alphas):
            yield scenario, design, size, alpha


def _as_list(values: Any) -> list[Any]:
    return np.atleast_1d(values).tolist()


def _data_seed(cell: Simulation, repetition: int) -> int:
    """Derive a data set's seed from the study's, so that the rest of the grid cannot change it."""
    alpha_in_millionths = round(1e6 * cell.alpha)  # the entropy must be integers
    entropy = [
        cell.random_state,
        cell.scenario,
        cell.design,
        cell.n_total,
        alpha_in_millionths,
        repetition,
    ]
    return int(np.random.SeedSequence(entropy).generate_state(1)[0])


def _tabulate(rows: list[dict[str, Any]]) -> pd.DataFrame:
    """Make the table of scores, and warn of fits that failed or did not converge."""
    columns = [*CELL, "repetition", "method", *SCORED, "converged", "error"]
    scores = pd.DataFrame(rows, columns=columns)
    unsuccessful = int(scores["converged"].ne(True).sum())
    if unsuccessful:
        warn(
            f"{unsuccessful} of {len(scores)} fits failed or did not converge; see the columns "
            "error and converged."
        )
    return scores
