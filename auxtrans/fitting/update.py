"""Adapting a rule to other patients: its intercept, its slope too, or its coefficients."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Floats, Ints, Mask, is_present, stacked, take_rows
from ..data import Remarks, Sheet
from ..design import Covariates, Dataset, FillRules, fewest_rows, learn_spare_columns
from ..errors import DataError, counted
from ..estimators import Component, CovariateCurve, Estimate, Setup, methods, on_curves
from ..families import Baseline
from ..options import FitOptions
from ..rule import ColumnSummary, Rule, disclosure, is_dominated, patients_of
from ..runtime import serial_blas
from .fit import Training, centred, copies_together, with_baseline
from .notes import warn_of_trouble
from .rarity import Rarity
from .recalibration import recalibrate
from .record import Record, used_columns
from .recounting import counted_in_patients

UPDATES = {
    "intercept": "its intercept was refitted",
    "slope": "its intercept and its overall slope were refitted",
    "coefficients": "it was rescaled and given a penalised correction",
}


def describe_update(how: str, rule: Rule) -> str:
    """Say what one of ``UPDATES`` did to a rule."""
    return (
        UPDATES[how] if rule.family.has_intercept else UPDATES[how].replace("intercept", "baseline")
    )


def _joined(first: Covariates, second: Covariates) -> Covariates:
    """Add terms that are each one column, and that the first has none of."""
    added = set(second.columns)
    return replace(
        first,
        terms=first.terms + second.terms,
        names=first.names + second.names,
        widths=first.widths + second.widths,
        numbers=first.numbers + second.numbers,
        imputer=first.imputer.joined(second.imputer),
        levels={**first.levels, **second.levels},
        blocks={**first.blocks, **second.blocks},
        binary=first.binary | second.binary,
        required=tuple(name for name in first.required if name not in added),
        spare=(),
    )


def _on_all_columns(values: Any, positions: Ints, count: int, old_values: Any = ()) -> Any:
    """Put values at their positions among ``count`` columns; the rest keep ``old_values``, or 0."""
    placed = np.zeros(count, values.dtype)
    placed[: len(old_values)] = old_values
    placed[positions] = values
    return placed


def _merged_summary(
    old: ColumnSummary, new: ColumnSummary, positions: Ints, unused: Mask, count: int
) -> ColumnSummary:
    """Take the new rows' figures for the columns that the old rule left ``unused``.

    ``positions`` says where each column of ``new`` is among the ``count`` of the updated rule.
    """

    def merged(old_values: Any, new_values: Any) -> Any:
        return _on_all_columns(new_values[unused], positions[unused], count, old_values)

    return ColumnSummary(
        rows=old.rows,
        centre=merged(old.centre, new.centre),
        sd=merged(old.sd, new.sd),
        rare=merged(old.rare, new.rare),
        shareable=merged(old.shareable, new.shareable),
    )


@dataclass(frozen=True)
class Update:
    """A rule and the patients to adapt it to. Each array has a value for each row of the sheet."""

    record: Record
    how: str  #: one of ``UPDATES``
    sheet: Sheet
    y: Floats
    offset: Floats
    weights: Floats | None
    groups: Ints | None
    options: FitOptions
    unseen: str

    def __call__(self, rows: Ints, seed: int) -> Record:
        """Update on some of the rows alone, for cross-validation."""
        reseeded = replace(self, options=replace(self.options, random_state=seed))
        record, _ = reseeded.run(Remarks(), rows)
        return record

    def _usable_rows(self) -> Ints:
        usable = is_present(self.y) & ~np.isnan(self.offset)
        if self.weights is not None:
            usable &= self.weights > 0
        if strata := self.record.rule.strata:
            usable &= ~strata.lacks_label(self.sheet, Remarks())
        return np.flatnonzero(usable)

    def _require_variation(self, rows: Ints) -> None:
        rule = self.record.rule
        if not len(rows) or np.ptp(rule.family.distinguishing(self.y[rows])) == 0:
            raise DataError(
                f"The target {rule.target.name!r} does not vary in the rows of data that can be "
                "used, so they cannot update the rule. Check its coding, and missing values in the "
                "covariates."
            )

    def _dataset(self, rows: Ints, remarks: Remarks) -> Dataset:
        """Build the columns of the rule's terms, and any others that may get a correction."""
        rule = self.record.rule
        covariates = rule.covariates.only(rule.spans())
        sheet = self.sheet.take(rows)
        design = replace(rule, covariates=covariates).design(sheet, remarks, self.unseen)
        x = design.x
        used = rows[design.rows]
        self._require_variation(used)
        if self.how == "coefficients" and covariates.spare:
            # A file holds nothing about the columns that were not selected, so learn them here.
            spare, spare_design = learn_spare_columns(
                covariates,
                self.sheet.take(used),
                covariates.imputer.option,
                remarks,
                FillRules(fewest_rows(None if self.groups is None else self.groups[used])),
            )
            x = stacked([take_rows(x, spare_design.rows), spare_design.x], axis=1)
            used = used[spare_design.rows]
            patients = None if self.groups is None else patients_of(self.groups[used])
            spare = counted_in_patients(spare, self.sheet.take(used), patients)
            covariates = _joined(covariates, spare)
        if len(used) < len(rows):
            remarks.note(f"Dropped {counted(len(rows) - len(used), 'row')} with no prediction.")
        y = self.y[used]
        strata = rule.strata
        if strata is not None:  # each gets a new baseline, so they need not be the old ones
            strata, y = strata.learned(self.sheet.take(used), rule.family, y, remarks)
        return Dataset(
            covariates=covariates,
            target=rule.target,
            auxiliaries=(),
            offset_variable=rule.offset,
            x=x,
            y=y,
            aux=np.empty((0, len(used))),
            offset=None if rule.offset is None else self.offset[used],
            weights=None if self.weights is None else self.weights[used],
            groups=None if self.groups is None else self.groups[used],
            rows=used,
            index=self.sheet.data.index,
            missing_counts=design.missing_counts,
            dropped=len(self.sheet) - len(used),
            notes=(),
            strata=strata,
        )

    def _refitted_on_few(self, data: Dataset, rarity: Rarity, w: Floats) -> Mask:
        """Mark the columns whose coefficient this update moved by a few patients' targets."""
        # A slope moves all coefficients together, unless a few patients' scores stand apart.
        moves_each = self.how == "coefficients" or (
            self.how == "slope" and is_dominated(data.x @ w, rarity.patients)
        )
        return rarity.among(data.has_target) if moves_each else np.zeros(len(w), bool)

    def _rule(self, data: Dataset, setup: Setup, component: Component) -> tuple[Rule, Component]:
        """Put the result on the old rule's columns, and on any that are new."""
        old = self.record.rule
        # The factors that are left behind could no longer hide their rare levels' names.
        old_names = disclosure.for_sharing(old, old.coefficients != 0).names
        names = tuple(dict.fromkeys([*old_names, *data.covariates.names]))
        position_of = {name: k for k, name in enumerate(names)}
        positions = np.array([position_of[name] for name in data.covariates.names], int)

        sheet = self.sheet.take(data.rows)
        rarity = Rarity(data, sheet, used_columns(Estimate((component,))))
        new_summary = rarity.summarise(setup.scaling, fitted=data.has_target)
        unused = component.w == 0
        summary = _merged_summary(old.summary, new_summary, positions, unused, len(names))
        refitted_on_few = self._refitted_on_few(data, rarity, component.w)
        rare = summary.rare | _on_all_columns(refitted_on_few, positions, len(names))
        component = replace(
            component,
            w=_on_all_columns(component.w, positions, len(names)),
            delta=_on_all_columns(component.delta, positions, len(names)),
        )
        rule = replace(
            old,
            covariates=data.covariates,
            names=names,
            baseline=Baseline(component.intercept),
            strata=data.strata,
            coefficients=component.beta + 0.0,  # turns -0.0 into 0.0
            summary=replace(summary, rare=rare),
            rare_target=old.rare_target or rarity.has_rare_target(data.has_target),
        )
        rule = with_baseline(rule, setup.sample, rarity.patients)
        return rule.with_ranges(sheet, data.offset, rarity.patients), component

    def _recorded_settings(self) -> dict[str, Any]:
        """Return how the update was fitted. Missing values are handled as they were before."""
        old = self.record.settings
        return {
            **{key: old[key] for key in ("missing", "flag_missing") if key in old},
            **self._origin(),
            "update": self.how,
            "weighted": self.weights is not None,
            "grouped": self.groups is not None,
        }

    def _origin(self) -> dict[str, Any]:
        """Record where the rule first came from, and how often it had been updated before."""
        old = self.record
        if "update" in old.settings:
            known = {key: value for key, value in old.settings.items() if key.startswith("origin")}
            earlier = known.get("origin_updates")
            return {**known, "origin_updates": 1 + (earlier if type(earlier) is int else 0)}
        pooled = {each.origin for each in old.indicators if each.pooled and each.origin >= 0}
        return {
            "origin_method": old.method_name,
            "origin_patients": old.nobs,
            "origin_auxiliaries": len(pooled) if old.method.borrows else 0,
            "origin_updates": 0,
        }

    def _new_record(
        self, data: Dataset, setup: Setup, component: Component, remarks: Remarks
    ) -> Record:
        old = self.record
        rule, component = self._rule(data, setup, component)
        origin = f"The rule came from method={old.method_name!r} on {old.nobs:,} other patients"
        return replace(
            old,
            rule=rule,
            method_name="updated",
            solver=setup.settings.solver,
            random_state=setup.settings.seed,
            nobs=len(data.y),
            nobs_source=0,
            events=rule.family.events(data.y),
            dropped=data.dropped,
            indicators=(),
            trouble_signs=(),
            sites=(),
            approximate=(),
            estimate=Estimate((component,)),
            notes=(f"{origin}; on these, {describe_update(self.how, rule)}.", *remarks.notes),
            settings=self._recorded_settings(),
        )

    def _on_curves(self, setup: Setup, curves: Mapping[int, CovariateCurve]) -> Setup:
        """Put the columns through the rule's curves, which keep their shapes in any update."""
        if not curves:
            return setup
        sample = replace(setup.sample, x=on_curves(setup.sample.x, curves))
        return methods.set_up(sample, setup.settings, methods.METHODS[self.options.method])

    def run(self, remarks: Remarks, rows: Ints | None = None) -> tuple[Record, Training]:
        """Update the rule on these rows; by default, on all that can be used."""
        old = self.record.rule
        data = self._dataset(self._usable_rows() if rows is None else rows, remarks)
        data = copies_together(data)
        sample, settings = self.options.resolve(data, self.record.formula)
        old_coefficients = dict(zip(old.names, old.coefficients, strict=True))
        w = np.array([old_coefficients.get(name, 0.0) for name in data.covariates.names])
        curves = replace(old, covariates=data.covariates).design_curves
        with serial_blas():
            setup = methods.set_up(sample, settings, methods.METHODS[self.options.method])
            on_old_curves = self._on_curves(setup, curves)
            component = recalibrate(on_old_curves, w, old.intercept, self.how, remarks)
        component = centred(component, setup.sample, curves)
        warn_of_trouble(setup, Estimate((component,)))
        if component.gamma <= 0:
            remarks.warn(
                "The rule's score runs against the target in these rows (slope "
                f"{component.gamma:.2g}). Check that the target and the covariates are coded as in "
                "training."
            )
        record = self._new_record(data, setup, component, remarks)
        return record, Training(self.sheet, data, setup, refit=self, component_rows=[None])
