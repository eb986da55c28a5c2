"""Running ``debiased()``: its checks, and one fit or one for each imputation."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Matrix, as_dense, with_columns
from ..design import Dataset
from ..errors import (
    DataError,
    OptionError,
    check_count,
    check_flag,
    counted,
    listing,
    warn_of_unused,
)
from ..estimators import Setup
from ..fitting import Record, Training, recorded_design
from ..formula import Code
from ..inference import (
    INTERCEPT_COLUMN,
    Completer,
    CovariateEstimates,
    Debiased,
    MovedReference,
    debias,
    differences,
    filled_columns,
    moved_references,
    pool,
    siblings_of,
)
from ..options import design_columns
from ..rule import FEWEST_ROWS, Profiles
from ..runtime import Workers
from .confidence_intervals import DebiasedResults

#: Tells the imputations' random streams from the fit's.
_IMPUTATION_STREAM = 7


def _columns_to_estimate(terms: Any, data: Dataset) -> list[int]:
    """Return the design columns of some terms, after the intercept if it is among them."""
    has_intercept = data.target.family.has_intercept
    if terms is None:
        return [INTERCEPT_COLUMN] * has_intercept + list(range(len(data.covariates.names)))
    asked = [terms] if isinstance(terms, str) or not np.iterable(terms) else list(terms)
    covariates = [term for term in asked if term != "Intercept"]
    columns = list(design_columns("terms", covariates, data))
    if len(covariates) < len(asked) and has_intercept:  # or else it only centres the score
        columns.insert(0, INTERCEPT_COLUMN)
    if not columns:
        raise OptionError("terms is empty. Name at least one covariate, or pass None for all.")
    return columns


def _usual_step(data: Dataset, x: Matrix, column: int) -> float:
    """Return a column's interquartile range; for an indicator, or if that is 0, its whole range."""
    if column == INTERCEPT_COLUMN:
        return 1.0
    values = as_dense(x[:, [column]])[data.has_target, 0]
    interquartile_range = np.ptp(np.quantile(values, (0.25, 0.75)))
    if interquartile_range and len(np.unique(values)) > 2:
        return float(interquartile_range)
    return float(np.ptp(values)) or 1.0


def _require_source_rows(data: Dataset) -> None:
    if not data.target.family.has_intercept:
        raise OptionError(
            f"use_source=True needs a stand-in for the target's mean, which "
            f"family={data.target.family.name!r} does not have. Leave it out."
        )
    if data.has_target.all():
        raise DataError(
            "use_source=True needs rows that have auxiliaries but no target, and this fit has "
            "none. Fit with source=, or leave use_source out."
        )
    if data.offset is not None and np.isnan(data.offset).any():
        raise DataError("use_source=True needs the offset in every row. Fill its missing values.")


def _differing_columns(training: Training) -> list[str]:
    """Name the covariates and auxiliaries in which the source-only rows plainly differ."""
    data = training.data
    names = [*data.covariates.names, *(auxiliary.name for auxiliary in data.auxiliaries)]
    differs = np.concatenate(differences(training.setup))
    return [names[k] for k in np.flatnonzero(differs)]


def _without_missingness(columns: list[int], terms: Any, data: Dataset) -> list[int]:
    """Leave out the columns that mark missing values, unless no other was asked for."""
    of_missingness = data.covariates.columns_of_missingness()
    kept = [k for k in columns if k not in of_missingness]
    if not kept:
        raise OptionError(
            f"terms={terms!r} only marks missing values, and imputations= leaves none. Leave one "
            "of them out."
        )
    return kept


def _passively_imputed(data: Dataset, filled: list[str]) -> list[str]:
    """Name the filled covariates that the model has in a spline, a polynomial or an interaction."""
    covariates = data.covariates
    curved = [
        term
        for term, span in covariates.spans().items()
        if len(term) > 1
        or (isinstance(term[0], Code) and term[0] not in covariates.levels and len(span) > 1)
    ]
    read = set(covariates.reads(curved))
    return [name for name in filled if name in read]


@dataclass(frozen=True)
class Debiasing:
    """One call of ``debiased()``."""

    record: Record
    training: Training
    use_source: bool
    imputations: int | None

    def __post_init__(self) -> None:
        check_flag("use_source", self.use_source)
        if self.imputations is not None:
            check_count("imputations", self.imputations, 2)
        if self.use_source:
            _require_source_rows(self.training.data)

    @property
    def _robust(self) -> bool:
        data = self.training.data
        has_design = data.weights is not None or data.groups is not None
        return self.use_source or has_design or self.record.rule.family.needs_sandwich

    def _filled(self) -> list[str]:
        """Name the covariates that were filled in the rows to be used. Check ``imputations``."""
        data = self.training.data
        rows = data.rows if self.use_source else data.rows[data.has_target]
        filled = filled_columns(data, self.training.sheet.take(rows))
        if self.imputations is not None and not filled:
            if data.missing_counts and not data.covariates.imputer.imputes:
                raise OptionError(
                    f"imputations needs the rows that lack {listing(data.missing_counts)}, which "
                    "this fit dropped. Fit again with missing='regress'."
                )
            warn_of_unused({"imputations": self.imputations}, "no covariate's value was filled")
        return filled

    @cached_property
    def _scarcely_observed(self) -> dict[int, str]:
        """Give the reason for each design column that would be estimated from fills alone."""
        data = self.training.data
        covariates = data.covariates
        if self.imputations is None and covariates.imputer.option != "regress":
            return {}  # a median is constant, and so has no estimate anyway
        sheet = self.training.sheet.take(data.rows[data.has_target])
        counts = {
            name: int((~sheet.column(name).is_missing).sum())
            for name in filled_columns(data, sheet)
        }
        of_missingness = covariates.columns_of_missingness()
        return {
            k: f"{name!r} was observed in only {counted(counts[name], 'row')} with a target"
            for term, span in covariates.spans().items()
            for name in covariates.reads([term])
            if counts.get(name, FEWEST_ROWS) < FEWEST_ROWS
            for k in span
            if k not in of_missingness
        }

    @cached_property
    def _moved(self) -> list[MovedReference]:
        return moved_references(self.training.data.covariates, self.training.setup.sample)

    def _debias(self, setup: Setup, columns: list[int]) -> Debiased:
        """Estimate some columns of a design, without those that are scarcely observed."""
        rule = self.record.rule
        x = setup.sample.x
        coefficients = rule.coefficients[rule.positions]
        names = list(rule.covariates.names)
        for each in self._moved:
            x = each.recode(x)
            coefficients = each.recode_coefficients(coefficients)
            names[each.commonest] = each.reference_name
        scarce = self._scarcely_observed
        if scarce:
            x = with_columns(x, list(scarce), np.zeros((x.shape[0], len(scarce))))
        found = debias(
            replace(setup, sample=replace(setup.sample, x=x)),
            coefficients,
            names,
            columns,
            self._robust,
            self.use_source,
            siblings_of(rule.covariates),
        )
        return found.without([scarce.get(k, "") for k in columns])

    def _debias_each_imputation(self, setup: Setup, columns: list[int], count: int) -> Debiased:
        training = self.training
        completer = Completer(training.data, setup.sample, training.sheet, self.use_source)
        fits = []
        setup.workers.advance(planned=count)
        for number in range(count):
            x = completer.design(setup.rng(_IMPUTATION_STREAM, 0, 0, number), setup.workers.check)
            setup.workers.advance(done=1)
            fits.append(self._debias(replace(setup, sample=replace(setup.sample, x=x)), columns))
        return pool(fits)

    def _notes(self, filled: list[str], estimates: Debiased) -> list[str]:
        """Say what the missing values, and the rule's curves, mean for these estimates."""
        notes = []
        words = self.record.rule.words
        named = listing(map(words.variable, filled), quoted=False)
        if estimates.missing_share is not None:
            largest = np.nanmax(estimates.missing_share, initial=0)
            notes.append(
                f"The missing values of {named} were drawn {len(estimates.fits)} times "
                "by chained equations, with the target and any auxiliaries, and the estimates were "
                f"pooled by Rubin's rules. Up to {largest:.0%} of a variance is due to them. This "
                "assumes that they are missing at random, given what was observed."
            )
            if 100 * largest > 2 * len(estimates.fits):
                notes.append(
                    "Another random_state would give other figures. To steady them, pass "
                    f"imputations={10 * math.ceil(10 * largest)}."
                )
            if passive := _passively_imputed(self.training.data, filled):
                curved = listing(map(words.variable, passive), quoted=False)
                notes.append(
                    f"The draws of {curved} only approximate its curve or interaction, whose "
                    "estimates may be too near to 0."
                )
        elif filled:
            notes.append(
                f"The missing values of {named} were filled only once, so these "
                "intervals are too short, and the estimates may be biased. Multiple imputation, by "
                "debiased(imputations=20), allows for that."
            )
        if self.record.rule.curves:
            notes.append(
                "These estimates are for straight lines, although the rule has curves. To estimate "
                "a curve, write it in the formula, as in rcs(age, 4)."
            )
        return notes

    def run(self, terms: Any, threads: Workers) -> DebiasedResults:
        """Estimate the columns of some terms."""
        data = self.training.data
        columns = _columns_to_estimate(terms, data)
        filled = self._filled()
        setup = replace(self.training.setup, workers=threads)
        if self.imputations is not None and filled:
            columns = _without_missingness(columns, terms, data)
            estimates = self._debias_each_imputation(setup, columns, int(self.imputations))
        else:
            estimates = self._debias(setup, columns)
        labels = [
            "Intercept" if k == INTERCEPT_COLUMN else data.covariates.names[k] for k in columns
        ]
        x = recorded_design(data, self.training.sheet.take(data.rows))
        steps = np.array([_usual_step(data, x, k) for k in columns])
        differing = _differing_columns(self.training) if self.use_source else []
        notes = self._notes(filled, estimates)
        profiles = Profiles(data.covariates, *self.training.with_a_target())
        by_covariate = CovariateEstimates(estimates, columns, profiles, self._moved)
        return DebiasedResults(
            self.record, labels, by_covariate, self._robust, steps, differing, notes
        )
