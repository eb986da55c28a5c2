"""What a rule makes of each covariate, whatever design columns carry it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..data import Remarks, Sheet
from ..errors import collected_warnings
from ..formula import Term
from .breaks import curve_values
from .profiles import Profiles, Variation
from .rule import Rule


class EffectCurve(NamedTuple):
    """One covariate's effect on the score at some values, against a reference value."""

    variation: Variation
    values: Sequence[Any]
    reference: Any
    estimate: Floats
    limits: Floats | None = None  #: the lower over the upper
    held: Mapping[str, Any] = {}  #: the covariates that it interacts with, and their values


def effect_curve(
    profiles: Profiles,
    name: str,
    values: Sequence[Any] | None,
    reference: Any,
    differences: Callable[[Sequence[Any], Any], Floats],
) -> EffectCurve:
    """Trace a covariate's effect over its usual range, or at some ``values``.

    ``differences`` takes values and a reference, and gives a row of estimates over any limits.
    """
    variation = profiles.variation(name)
    values = curve_values(profiles, name) if values is None else values
    estimate, *limits = differences(values, reference)
    held = profiles.partners(name)
    return EffectCurve(
        variation, values, reference, estimate, np.array(limits) if limits else None, held
    )


class RuleEffects:
    """The terms that a rule uses, among the patients of a sheet."""

    def __init__(self, rule: Rule, sheet: Sheet, patients: Ints | None = None) -> None:
        self.rule = rule
        used = rule.covariates.only(rule.spans())
        self.profiles = Profiles(used, sheet, patients)
        with collected_warnings():  # fitting or predicting has given them
            x = replace(used, required=()).build(sheet, Remarks(), "commonest").x
        by_term = replace(rule, covariates=used).contributions(x).to_numpy()[:, 1:]
        self._contributions = dict(zip(used.terms, by_term.T, strict=True))

    def contribution(self, terms: Sequence[Term]) -> Floats:
        """Sum what some terms add to each patient's score."""
        return np.sum([self._contributions[term] for term in terms], axis=0)

    def strongest_first(self) -> list[str]:
        """Order the covariates by how far their terms spread the scores."""
        profiles = self.profiles
        return sorted(
            profiles.names,
            key=lambda name: -self.contribution(profiles.terms_reading([name])).std(),
        )

    def linked(self) -> list[list[str]]:
        """Divide the covariates into the sets that share terms, each with its strongest first."""
        profiles = self.profiles
        rank = {name: k for k, name in enumerate(self.strongest_first())}
        waiting = dict.fromkeys(rank)
        sets = []
        while waiting:
            members = [next(iter(waiting))]
            while len(reached := profiles.covariates.reads(profiles.terms_reading(members))) > len(
                members
            ):
                members = reached
            sets.append(sorted(members, key=rank.__getitem__))
            for name in members:
                del waiting[name]
        return sets

    def typical_score(self, names: Sequence[str]) -> float:
        """Sum the terms that read some covariates, in the row that contributions start from."""
        rule = self.rule
        spans = rule.spans()
        columns = np.concatenate([spans[term] for term in self.profiles.terms_reading(names)])
        return float(rule.reference[columns] @ rule.coefficients[columns])

    def scores(self, varied: Mapping[str, Sequence[Any]]) -> Floats:
        """Sum the terms that read some covariates, at some of their values."""
        covariates, x = self.profiles.design(varied)
        return replace(self.rule, covariates=covariates).linear(x) - self.rule.intercept

    def curve(self, name: str, values: Sequence[Any] | None = None) -> EffectCurve:
        """Give a covariate's effect over its usual range, or at some ``values``."""

        def differences(values: Sequence[Any], reference: Any) -> Floats:
            scores = self.scores({name: [reference, *values]})
            return scores[None, 1:] - scores[0]

        reference = self.profiles.variation(name).reference
        return effect_curve(self.profiles, name, values, reference, differences)
