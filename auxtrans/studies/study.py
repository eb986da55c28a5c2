"""The paper's simulation study, over a grid of scenarios."""

from __future__ import annotations

import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..comparison import PAPER_METHODS, SHARED_OPTIONS, plan_methods
from ..data import write_atomically
from ..errors import (
    AuxTransError,
    OptionError,
    StorageError,
    check_choice,
    check_count,
    collected_warnings,
    reject_unknown,
    warn,
)
from ..families import BINOMIAL
from ..model import AuxTransfer
from ..runtime import resolve_seed
from ..validation import MEASURES, Heldout, runner
from . import plots
from .simulation import Simulation, roman, simulate

PAPER_ALPHAS = {1: (0.0, 0.25, 0.5, 0.75, 1.0), 2: (0.0, 0.1, 0.2, 0.3)}
CELL = ["scenario", "design", "n_total", "alpha"]
SCORED = ("accuracy", "rank_correlation", "auc")


class Study:
    """What :func:`run_study` found.

    Attributes
    ----------
    scores : DataFrame
        One row for each data set and method: ``scenario``, ``design``, ``n_total``, ``alpha``,
        ``repetition``, ``method``, ``accuracy``, ``rank_correlation`` (Kendall's τ), ``auc``,
        ``converged``, and the ``error`` of a fit that failed.
    random_state : int
        The seed that reproduces the study.
    """

    def __init__(self, scores: pd.DataFrame, random_state: int) -> None:
        self.scores = scores
        self.random_state = random_state

    def __repr__(self) -> str:
        return self.table(["scenario", "design"]).to_string(float_format="{:.3f}".format)

    def table(self, by: Sequence[str] = tuple(CELL)) -> pd.DataFrame:
        """Average the scores, giving each cell of the grid the same weight.

        Parameters
        ----------
        by : list of str
            Which of ``scenario``, ``design``, ``n_total`` and ``alpha`` to keep apart.

        Returns
        -------
        DataFrame
            Each measure, its Monte Carlo standard error (``_se``), and the count that ``failed``.
        """
        keys = [by] if isinstance(by, str) else list(by)
        for key in keys:
            check_choice("by", key, CELL)
        cells = self.scores.groupby([*CELL, "method"], sort=False)
        levels = [*keys, "method"]
        table = {}
        for name in SCORED:
            means = cells[name].mean().groupby(levels, sort=False)
            variances = (cells[name].sem() ** 2).groupby(levels, sort=False).sum(min_count=1)
            table[name] = means.mean()
            table[f"{name}_se"] = np.sqrt(variances) / means.count()
        return pd.DataFrame(
            {**table, "failed": cells["error"].count().groupby(levels, sort=False).sum()}
        )

    def plot(
        self, scenario: int | str | None = None, measure: str | None = None, ax: Any = None
    ) -> Any:
        """Draw the paper's figure for one scenario: scores against α, by design and size.

        Parameters
        ----------
        scenario : {1, 2}, optional
            By default, the first that was run.
        measure : str, optional
            One measure; by default, accuracy and rank correlation.
        ax : Axes or array of Axes, optional
            One for each panel. On a single ``Axes``, designs and sizes are averaged.

        Returns
        -------
        Axes or array of Axes
        """
        chosen = (
            self.scores["scenario"].iloc[0] if scenario is None else roman("scenario", scenario)
        )
        own = Study(self.scores[self.scores["scenario"] == chosen], self.random_state)
        if own.scores.empty:
            raise OptionError(f"The study did not run scenario {scenario!r}. Pick one that it did.")
        if measure is not None:
            check_choice("measure", measure, SCORED)
        if ax is not None and np.ndim(ax) == 0:
            return plots.study_panel(
                own.table(["alpha"]).reset_index(), measure or "accuracy", ax, legend=True
            )
        return plots.study(
            own.table().reset_index(), [measure] if measure else list(SCORED[:2]), ax
        )


@dataclass(frozen=True)
class _Task:
    simulation: Simulation
    repetition: int
    plans: Mapping[str, Mapping[str, Any]]

    @property
    def key(self) -> str:
        """Name a checkpoint after all that its result depends on."""
        text = json.dumps(
            [asdict(self.simulation), self.plans], default=lambda v: np.asarray(v).tolist()
        )
        return hashlib.sha256(text.encode()).hexdigest()[:24]


def _run_task(task: _Task) -> tuple[str, list[dict[str, Any]]]:
    from scipy.stats import kendalltau

    drawn = replace(task.simulation)  # a copy, so that its rows are freed with it
    x = drawn.test.iloc[:, -drawn.p :].to_numpy()
    event = drawn.test["Y0"].to_numpy() > 0
    truth = np.einsum("ij,j->i", x, drawn.beta.to_numpy())
    rows = []
    model = None
    for label, options in task.plans.items():
        row = {
            **{key: getattr(drawn, key) for key in CELL},
            "repetition": task.repetition,
            "method": label,
        }
        try:
            with collected_warnings():  # the scores have a column for convergence
                model = model or AuxTransfer.from_formula(drawn.formula, drawn.data, context={})
                fitted = model.fit(
                    **options, random_state=drawn.random_state, n_jobs=1, progress=False
                )
        except AuxTransError as error:
            rows.append({**row, "error": str(error)})
            continue
        params = fitted.params.to_numpy()
        score = (
            np.einsum("ij,j->i", x, params[1:]) + params[0]
        )  # not BLAS, whose sums vary by thread count
        test = Heldout(BINOMIAL, event * 1.0, score, np.zeros(len(score)), np.ones(len(score)))
        # A constant rule ranks nothing, which counts as no correlation.
        tau = float(kendalltau(truth, score).statistic) if params[1:].any() else 0.0
        rows.append(
            {
                **row,
                "accuracy": MEASURES["accuracy"].estimate(test)[0],
                "rank_correlation": tau,
                "auc": MEASURES["auc"].estimate(test)[0],
                "converged": fitted.converged,
            }
        )
    return task.key, rows


def _open_checkpoint(checkpoint: Any, random_state: Any) -> tuple[Path, int, dict[str, Any]]:
    """Give the folder, the seed that it was started with, and the results in it."""
    try:
        folder = Path(checkpoint)
        folder.mkdir(parents=True, exist_ok=True)
        seed_file = folder / "seed.txt"
        seed = (
            int(seed_file.read_text())
            if random_state is None and seed_file.exists()
            else resolve_seed(random_state)
        )
        write_atomically(seed_file, str(seed))
        return (
            folder,
            seed,
            {file.stem: json.loads(file.read_text()) for file in folder.glob("?" * 24 + ".json")},
        )
    except AuxTransError:
        raise
    except (OSError, TypeError, ValueError) as error:
        raise StorageError(
            f"checkpoint must be a folder that holds a study or nothing ({error}). Name another."
        ) from error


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
    folder, seed, done = (
        (None, resolve_seed(random_state), {})
        if checkpoint is None
        else _open_checkpoint(checkpoint, random_state)
    )
    tasks = []
    for scenario, design, size in itertools.product(
        *(np.atleast_1d(v).tolist() for v in (scenarios, designs, sizes))
    ):
        for alpha in (
            PAPER_ALPHAS[roman("scenario", scenario)]
            if alphas is None
            else np.atleast_1d(alphas).tolist()
        ):
            cell = simulate(scenario, design, size, alpha, p, seed)
            for repetition in range(repetitions):
                place = [seed, cell.scenario, cell.design, size, round(1e6 * alpha), repetition]
                own = int(np.random.SeedSequence(place).generate_state(1)[0])
                tasks.append(_Task(replace(cell, random_state=own), repetition, plans))
    if not tasks:
        raise OptionError("The grid is empty. Give at least one scenario, design, size and alpha.")

    waiting = sorted(
        (task for task in tasks if task.key not in done), key=lambda task: task.repetition
    )
    for key, rows in runner.run_tasks(_run_task, waiting, n_jobs, client, progress, "Simulating"):
        done[key] = rows
        if folder is not None:
            write_atomically(folder / f"{key}.json", json.dumps(rows))
    columns = [*CELL, "repetition", "method", *SCORED, "converged", "error"]
    scores = pd.DataFrame([row for task in tasks for row in done[task.key]], columns=columns)
    if troubled := int(scores["converged"].ne(True).sum()):
        warn(
            f"{troubled} of {len(scores)} fits failed or did not converge; see the columns error "
            "and converged."
        )
    return Study(scores, seed)
