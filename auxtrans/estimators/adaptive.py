"""The adaptive rule: a weighted average of directions, each judged out of fold.

The directions are the target alone, all outcomes pooled, and the helpful outcomes pooled, each
under a lasso and a ridge penalty. With z the paired z statistic of a direction's held-out loss
against the best one's, its weight is proportional to ``exp(-z**2 / 2)``. Directions that the
data cannot tell apart are averaged, and one that is clearly worse vanishes.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import sparse

from ..arrays import Floats, Ints, Matrix
from ..solvers.problem import Penalty, Problem
from .outcomes import TARGET
from .rescaling import rescale
from .setup import Setup
from .tuning import QUICK, Grid, Tuned, make_solver, mean_and_se, tune
from .values import Component, Direction, Estimate

RIDGE = Grid(14, patience=2, depth=3e-3, start=0.2)
_LARGEST_ROTATION = 1500


@dataclass(frozen=True)
class _Basis:
    """Columns for ridge problems. Principal components make the same fit converge much sooner."""

    x: Matrix
    penalty: Floats
    loadings: Floats | None = None

    @classmethod
    def of(cls, x: Matrix, penalty: Floats) -> _Basis:
        if sparse.issparse(x) or min(x.shape) > _LARGEST_ROTATION or np.isinf(penalty).all():
            return cls(x, penalty)
        unit = 1 / penalty
        scaled, wide = x * unit, x.shape[1] > x.shape[0]
        values, vectors = np.linalg.eigh(scaled @ scaled.T if wide else scaled.T @ scaled)
        kept = values > 1e-10 * values[-1]
        loadings = (
            scaled.T @ (vectors[:, kept] / np.sqrt(values[kept])) if wide else vectors[:, kept]
        )
        del scaled
        loadings *= unit[:, None]
        return cls((loadings.T @ x.T).T, np.ones(kept.sum()), loadings)


def _helpful(setup: Setup, basis: _Basis, folds: Ints, auxiliaries: Ints) -> tuple[int, ...]:
    """Keep the auxiliaries whose prediction tracks the target at least half as well as the best's.

    One linear ridge fit each is enough to rank them, and costs far less than a tuned path.
    """
    sample, n = setup.sample, len(folds)
    weights = sample.weights * sample.labelled
    level = np.nan_to_num(setup.pooled.level(TARGET))
    target = weights * (level - np.average(level, weights=weights))
    variance = (basis.x**2).mean(axis=0) - basis.x.mean(axis=0) ** 2
    lam = max(np.sum(variance / basis.penalty**2) / n, 1e-6)  # halves an average component

    def relevance(auxiliary: int) -> float:
        level, ridge = setup.pooled.level(auxiliary), Penalty(basis.penalty, 0.0)
        problem = Problem.least_squares(basis.x, level, sample.weights, ridge)
        solver = make_solver("path", problem, setup.workers, folds)
        solver.solve(lam)
        predicted = solver.heldout_score.copy()
        predicted -= np.average(predicted, weights=weights)
        return float(target @ predicted / np.sqrt(weights @ predicted**2 + 1e-300))

    scores = np.array(setup.workers.map(relevance, auxiliaries))
    return tuple(auxiliaries[scores > max(scores.max(initial=0) / 2, 0)].tolist())


@dataclass(frozen=True)
class _Fitted:
    """A direction on the solvers' columns."""

    coef: Floats
    tuned: Tuned
    separated: bool


def adaptive(setup: Setup) -> Estimate:
    """Fit the directions on the same folds, weigh them, and return their average as one rule."""
    sample, scaling, labelled = setup.sample, setup.scaling, setup.sample.labelled
    rows = np.arange(len(labelled))
    x, origin = setup.standardised(rows), setup.pooled.origin
    folds = setup.folds(rows, setup.pooled.outcomes, setup.rng(0, 0))
    factors = setup.target_layout(x, rows).problem.penalty.factors
    if setup.settings.standardize:
        factors = factors * np.maximum(1, scaling.reach / (3 * scaling.scale))[scaling.kept]
    unit = sample.family.unit(sample.target.seen())
    basis = _Basis.of(x, factors)
    auxiliaries = np.unique(origin[setup.pooled.outcomes.observed.any(axis=1)])[1:]
    helpful = _helpful(setup, basis, folds, auxiliaries)
    pools: dict[tuple[int, ...], str] = {(): "target"}
    pools.setdefault(tuple(auxiliaries.tolist()), "all outcomes")
    pools.setdefault(helpful, "helpful outcomes")
    norms: tuple[Literal["lasso", "ridge"], ...] = ("lasso", "ridge")
    plans = [(pool, norm) for pool in pools for norm in norms[: 2 - setup.settings.sparse]]

    def fit(plan: tuple[tuple[int, ...], Literal["lasso", "ridge"]]) -> _Fitted:
        pool, norm = plan
        layout = (
            setup.pooled_layout(x, rows, np.flatnonzero(np.isin(origin, [TARGET, *pool])))
            if pool
            else setup.target_layout(x, rows)
        )
        ridge = norm == "ridge"
        problem = (
            replace(layout.problem, x=basis.x, penalty=Penalty(basis.penalty, 0.0))
            if ridge
            else layout.problem
        )
        tuned = tune(problem, "path", RIDGE if ridge else QUICK, folds, setup.workers)
        solution = tuned.solution
        assert tuned.heldout_score is not None
        if ridge and basis.loadings is not None:
            solution = replace(solution, coef=basis.loadings @ solution.coef)
        coef = layout.coefficients(solution) + layout.target_coefficients(solution)
        tuned = replace(
            tuned,
            heldout_score=tuned.heldout_score * unit / problem.unit,
            solution=replace(solution, separate=solution.separate * unit / problem.unit),
        )
        return _Fitted(coef * unit / problem.unit, tuned, bool(problem.restraint.any()))

    fits = setup.workers.map(fit, plans)
    y, offset = sample.y[labelled], sample.offset[labelled]
    weights = sample.weights[labelled] / sample.weights[labelled].sum()
    scores = np.array([each.tuned.heldout_score for each in fits])[:, labelled]
    alone = [rescale(score, y, weights, sample.family, offset) for score in scores]
    best = min((each.losses for each in alone), key=lambda losses: weights @ losses)
    groups = setup.groups(np.flatnonzero(labelled))
    gap, noise = np.transpose([mean_and_se(each.losses - best, weights, groups) for each in alone])
    share = np.exp(-((gap / (noise + 1e-9 * unit**2)) ** 2) / 2)
    share[share < 1e-3] = 0  # so that a sparse truth gets a sparse rule
    share /= share.sum()

    mix = share * [each.scale for each in alone]
    together = rescale(mix @ scores, y, weights, sample.family, offset)
    mix *= together.scale
    coefs = mix[:, None] * [each.coef for each in fits]
    borrowed = np.array([bool(pool) for pool, _ in plans])
    w, delta = (scaling.restore(coefs[side].sum(axis=0)) for side in (borrowed, ~borrowed))
    intercept = together.intercept + mix @ [each.tuned.solution.separate[0, 0] for each in fits]
    names = [(pools[pool], norm) for pool, norm in plans]
    component = Component(
        w=w,
        delta=delta,
        gamma=1.0,
        intercept=scaling.intercept(intercept, w + delta),
        converged=all(each.tuned.solution.converged for each in fits),
        curves={
            ", ".join(name): each.tuned.curve
            for name, each in zip(names, fits, strict=True)
            if each.tuned.curve
        },
        separated=any(each.separated for each in fits),
    )
    directions = tuple(
        Direction(
            *names[at], fits[at].tuned.lam, float(weights @ alone[at].losses), float(share[at])
        )
        for at in range(len(fits))
    )
    return Estimate((component,), directions=directions, helpful=helpful)
