"""Adapting a rule to other patients: its intercept, its slope too, or its coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, is_constant, is_present, stacked, take_rows
from ..data import Remarks, Sheet
from ..design import Covariates, Dataset, learn_spare_columns
from ..errors import DataError, counted
from ..estimators import Component, Estimate, Setup, methods, paper
from ..families import Baseline
from ..options import FitOptions
from ..rule import ColumnSummary, Rule, disclosure
from ..runtime import serial_blas
from ..solvers import regress
from .fit import Training, summarise_columns, warn_of_trouble, with_baseline
from .record import Record

UPDATES = {
    "intercept": "its intercept was refitted",
    "slope": "its intercept and its overall slope were refitted",
    "coefficients": "it was rescaled and given a penalised correction",
}


def _joined(first: Covariates, second: Covariates) -> Covariates:
    """Add terms that are each one column, and that the first has none of."""
    added = set(second.columns)
    return replace(
        first,
        **{
            key: getattr(first, key) + getattr(second, key)
            for key in ("terms", "names", "widths", "numbers")
        },
        imputer=first.imputer.joined(second.imputer),
        levels={**first.levels, **second.levels},
        blocks={**first.blocks, **second.blocks},
        binary=first.binary | second.binary,
        required=tuple(name for name in first.required if name not in added),
        spare=(),
    )


def _recalibrate(setup: Setup, score: Floats, how: str, remarks: Remarks) -> tuple[float, float]:
    """Fit the intercept, and perhaps the slope, by maximum likelihood."""
    sample = setup.sample
    ones = np.ones((len(score), 1))
    if how == "intercept":
        fit = regress(ones, sample.y, sample.weights, sample.family, offset=sample.offset + score)
        return float(fit.coef[0]), 1.0
    if is_constant(score):
        raise DataError(
            "The rule gives all these rows one score, so it has no slope. Use 'intercept'."
        )
    if firth := bool(sample.family.separates(score[None], sample.y)[0]):
        remarks.warn("The score separates the classes here, so its slope is Firth's estimate.")
    design = np.column_stack([ones, score - score.mean()])
    fit = regress(
        design, sample.y, sample.weights, sample.family, firth=firth, offset=sample.offset
    )
    return float(fit.coef[0] - fit.coef[1] * score.mean()), float(fit.coef[1])


def _step_two(setup: Setup, w: Floats) -> Component:
    """Run the paper's second step, with the rule as its direction and no constraint on δ."""
    rows = np.arange(len(setup.sample.y))
    score = setup.sample.x @ w
    fixed_gamma = None if np.ptp(score) else 1.0
    step = paper.CalibrationStep(
        setup, rows, setup.standardised(rows), score, setup.rng(0, 0), fixed_gamma
    )
    tuned = step.tuned
    delta, gamma, intercept = step.parameters(tuned.solution)
    return Component(
        w=w,
        delta=delta,
        gamma=gamma,
        intercept=setup.scaling.intercept(intercept, delta),  # the score was not centred
        converged=tuned.solution.converged,
        lambda_cal=tuned.lam,
        curves={"calibration": tuned.curve} if tuned.curve else {},
    )


@dataclass(frozen=True)
class Update:
    """A rule and the patients to adapt it to. Each array has a value for each row of the sheet."""

    record: Record
    how: str
    sheet: Sheet
    y: Floats
    offset: Floats
    weights: Floats | None
    groups: Ints | None
    options: FitOptions
    unseen: str

    def __call__(self, rows: Ints, seed: int) -> Record:
        """Update on some of the rows alone, for cross-validation."""
        return replace(self, options=replace(self.options, random_state=seed)).run(Remarks(), rows)[
            0
        ]

    def _dataset(self, rows: Ints, remarks: Remarks) -> Dataset:
        rule = self.record.rule
        spec = rule.covariates.only(rule.spans())
        sheet = self.sheet.take(rows)
        design = replace(rule, covariates=spec).design(sheet, remarks, self.unseen)
        x = design.x
        used = rows[design.rows]
        if not len(used) or np.ptp(rule.family.observed(self.y[used])) == 0:
            raise DataError(
                f"The target {rule.target.name!r} does not vary in the rows of data that can be "
                "used, so they cannot update the rule. Check its coding, and missing values in the "
                "covariates."
            )
        if self.how == "coefficients" and spec.spare:
            # A file holds nothing about the columns that were not selected, so learn them here.
            others, more = learn_spare_columns(
                spec, self.sheet.take(used), spec.imputer.option, remarks
            )
            spec = _joined(spec, others)
            x = stacked([take_rows(x, more.rows), more.x], 1)
            used = used[more.rows]
        if lost := len(rows) - len(used):
            remarks.note(f"Dropped {counted(lost, 'row')} with no prediction.")
        return Dataset(
            covariates=spec,
            target=rule.target,
            auxiliaries=(),
            offset_variable=rule.offset,
            x=x,
            y=self.y[used],
            aux=np.empty((0, len(used))),
            offset=None if rule.offset is None else self.offset[used],
            weights=None if self.weights is None else self.weights[used],
            groups=None if self.groups is None else self.groups[used],
            rows=used,
            index=self.sheet.data.index,
            missing_counts=design.missing_counts,
            dropped=len(self.sheet) - len(used),
            notes=(),
        )

    def _rule(self, data: Dataset, setup: Setup, component: Component) -> tuple[Rule, Component]:
        """Put the result on the old rule's columns, and on any that are new."""
        old = self.record.rule
        local = data.covariates.names
        # The factors that are left behind could no longer hide their rare levels' names.
        names = disclosure.for_sharing(old, old.coefficients != 0).names
        position = {name: at for at, name in enumerate(dict.fromkeys([*names, *local]))}
        at = [position[name] for name in local]
        fresh = component.w == 0

        def placed(
            values: Floats, before: Floats | None = None, where: slice | Mask = slice(None)
        ) -> Any:
            whole = np.zeros(len(position), values.dtype)
            whole[: len(old.names)] = 0 if before is None else before
            whole[np.array(at, int)[where]] = values[where]
            return whole

        here = summarise_columns(data.covariates, data.x, setup.scaling)
        keys = ("centre", "sd", "rare", "shareable")
        summary = ColumnSummary(
            old.summary.rows,
            *(placed(getattr(here, k), getattr(old.summary, k), fresh) for k in keys),
        )
        component = replace(component, w=placed(component.w), delta=placed(component.delta))
        rule = replace(
            old,
            covariates=data.covariates,
            names=tuple(position),
            baseline=Baseline(component.intercept),
            coefficients=component.beta + 0.0,
            summary=summary,
        )
        rule = with_baseline(rule, setup.sample)
        return rule.with_ranges(self.sheet.take(data.rows), data.offset), component

    def run(self, remarks: Remarks, rows: Ints | None = None) -> tuple[Record, Training]:
        """Update the rule."""
        old = self.record
        usable = is_present(self.y) & ~np.isnan(self.offset)
        usable &= True if self.weights is None else self.weights > 0
        data = self._dataset(np.flatnonzero(usable) if rows is None else rows, remarks)
        sample, settings = self.options.resolve(data, old.formula)
        known = dict(zip(old.rule.names, old.rule.coefficients, strict=True))
        w = np.array([known.get(name, 0.0) for name in data.covariates.names])
        with serial_blas():
            setup = methods.set_up(sample, settings, methods.METHODS[self.options.method])
            if self.how == "coefficients" and len(setup.scaling.kept):
                component = _step_two(setup, w)
            else:
                if self.how == "coefficients":
                    remarks.warn(
                        "None of the columns that could be corrected varies in these rows, so only "
                        "the intercept was refitted."
                    )
                how = self.how if self.how == "slope" else "intercept"
                shift, slope = _recalibrate(setup, data.x @ w + old.rule.intercept, how, remarks)
                component = Component(w, 0 * w, slope, shift + slope * old.rule.intercept, True)
        warn_of_trouble(setup, Estimate((component,)))
        if component.gamma <= 0:
            remarks.warn(
                "The rule's score runs against the target in these rows (slope "
                f"{component.gamma:.2g}). Check that the target and the covariates are coded as in "
                "training."
            )
        rule, component = self._rule(data, setup, component)
        origin = f"The rule came from method={old.method_name!r} on {old.nobs:,} other patients"
        record = replace(
            old,
            rule=rule,
            method_name="updated",
            solver=settings.solver,
            random_state=settings.seed,
            nobs=len(data.y),
            nobs_source=0,
            events=rule.family.events(data.y),
            dropped=data.dropped,
            indicators=(),
            trouble_signs=(),
            sites=(),
            estimate=Estimate((component,)),
            notes=(f"{origin}; on these, {UPDATES[self.how]}.", *remarks.notes),
            settings={
                **{
                    key: old.settings[key]
                    for key in ("missing", "flag_missing")
                    if key in old.settings
                },
                "update": self.how,
                "weighted": self.weights is not None,
                "grouped": self.groups is not None,
            },
        )
        return record, Training(self.sheet, data, setup, self, [None])
