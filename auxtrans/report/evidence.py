"""What a validation found, as far as it may be shared."""

from __future__ import annotations

import functools
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints
from ..design import MISSING_LEVEL
from ..errors import OptionError
from ..fitting import Record, Training
from ..rule import (
    Rule,
    by_time,
    count_limit,
    count_patients,
    few_text,
    is_dominated,
    is_few,
    is_withholding,
    patients_of,
    stand_in,
    without_telling_counts,
    write_count,
)
from ..validation import (
    CURVE_THRESHOLDS,
    CUT_MEASURES,
    MEASURES,
    TABLE_THRESHOLDS,
    UNSEEN_IN_A_REFIT,
    Heldout,
    Validation,
    at_horizon,
    heterogeneity_table,
    measure_table,
    plots,
    risk_groups,
    slope_cautions,
)
from .count_suppression import SUPPRESSED, Tally, are_below_limit, count_with_noun, shareable_count
from .overlap import overlap, overlaps_training
from .table_one import DescribedCohort
from .term_counts import TermCounter, subgroups_disclose

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: The page's intervals are 95% ones.
_ALPHA = 0.05
_RISK_GROUPS = 3
_BINS = 10
_MOST_CLUSTERS = 30
#: The measures of a time to an event that do not rest on the events by a horizon.
_WITHOUT_HORIZON = ("concordance", "calibration_slope")


class SubgroupRow(NamedTuple):
    """One subgroup's counts as the page writes them, and its measures unless they are withheld."""

    name: str
    patients: str
    events: str
    measures: pd.DataFrame | None


def _identity(rule: Rule) -> dict[str, object]:
    """Return what two rules share if they predict alike; saving and loading keeps it."""
    return {
        "target": rule.target.name,
        "classes": rule.target.classes,
        "family": rule.family,
        "offset": None if rule.offset is None else rule.offset.name,
        "baseline": rule.baseline,
        "coefficients": rule.coefficients.tolist(),
        "curves": rule.curves,
        "used columns": [rule.names[k] for k in np.flatnonzero(rule.coefficients)],
    }


def _smaller_class(rows: Heldout) -> int:
    """Count the patients in the smaller class of a binary target."""
    return min(count_patients(side, patients_of(rows.groups)) for side in (rows.y > 0, rows.y == 0))


def _is_small_at_horizon(rows: Heldout) -> bool:
    """Tell whether few patients had the event by a horizon, or few are known to be free of it."""
    return rows.horizon is not None and _smaller_class(at_horizon(rows)) < count_limit()


class Evidence:
    """A validation of the rule in hand. No other part of the report looks inside one."""

    def __init__(
        self,
        validation: object,
        record: Record,
        training: Training | None,
        earlier: Sequence[Evidence] = (),
    ) -> None:
        if not isinstance(validation, Validation):
            raise OptionError(
                "validation must be what validate() returns, or a dict of those; got "
                f"{type(validation).__name__}. Pass validation=res.validate(), or leave it out."
            )
        if _identity(validation._rule) != _identity(record.rule):
            raise OptionError(
                "validation is of another rule, so its figures are not true of this one. Pass what "
                "this rule's own validate() returns."
            )
        self.validation = validation
        self.scheme = validation._scheme
        self.family = record.rule.family
        self._repeats = validation._repeats
        self.words = record.rule.words
        self.gives_risks = "decision_curve" in self.family.plots
        self._record = record
        first = self._repeats[0]
        self._groups = patients_of(first.groups)
        self.total = self._tally([first])
        is_own = self.scheme.internal or self.scheme.seen == "all"
        #: Whether the validation's totals can be subtracted from those of training.
        self._overlaps = (
            is_own
            or self.scheme.seen != "none"
            or overlaps_training(first, validation._index, record, training)
        )
        self._has_same_rows = is_own and len(first.y) == record.nobs
        #: For each of its columns that Table 1 has counted, every patient's cell in it.
        self._counted: list[Ints] = []
        #: The earlier validations on the page whose totals can be subtracted from its own.
        self._relatives = [
            each
            for each in earlier
            if (is_own and each._overlaps) or overlap(first, each._repeats[0])
        ]

    def _tally(self, cells: Sequence[Heldout]) -> Tally:
        # Subgroups that are centres have no groups of their own.
        by_group = self._groups is not None and cells[0].groups is not None
        sizes = [len(each.y) for each in cells]
        codes = np.repeat(np.arange(len(cells)), sizes)
        y = np.concatenate([each.y for each in cells])
        groups = np.concatenate([np.asarray(each.groups) for each in cells]) if by_group else None
        return Tally.of(codes, len(cells), y, self.family, groups)

    @property
    def is_withheld(self) -> bool:
        """Whether the measures would describe a few patients."""
        first = self._repeats[0]
        too_few = bool(self.total.too_small[0]) or _is_small_at_horizon(first)
        return too_few or is_dominated(first.observed, self._groups)

    @property
    def smaller_class(self) -> int:
        """Count the patients with the event or those without, by any horizon: the fewer."""
        return _smaller_class(at_horizon(self._repeats[0]))

    @functools.cached_property
    def cuts(self) -> dict[str, pd.DataFrame | None]:
        """Measure each cut of an ordered target; None for one that sets a few patients apart."""
        first = self._repeats[0]
        by_cut = self.validation._by_cut
        cuts: dict[str, pd.DataFrame | None] = {}
        below = np.zeros(len(first.y), bool)  # of the last cut that was shown
        for position, (level, repeats) in enumerate(by_cut.items(), 1):
            between = count_patients((first.y < position) & ~below, self._groups)
            if is_few(between) or _smaller_class(repeats[0]) < count_limit():
                cuts[str(level)] = None
            else:
                cuts[str(level)] = measure_table(repeats, _ALPHA, CUT_MEASURES)
                below = first.y < position
        return cuts

    def draw_cuts(self, levels: Collection[str], ax: Axes) -> None:
        """Draw the calibration of reaching some levels."""
        by_cut = {key: each for key, each in self.validation._by_cut.items() if str(key) in levels}
        plots.calibration_by_cut(plots.with_level_words(by_cut, self._record.rule), _BINS, ax)

    def draw_kaplan_meier(self, ax: Axes) -> None:
        """Draw curves by risk group that have no step for each patient."""
        groups = self.validation._risk_groups(_RISK_GROUPS)
        if min(len(group.y) for group in groups) < count_limit():
            groups = self.validation._risk_groups(1)
        risk_groups.draw_curves(groups, self._repeats[0], ax, exact=False)

    @property
    def patients(self) -> str:
        """Say how many patients were predicted."""
        count = self.validation.nobs
        related = [each.validation.nobs for each in self._relatives]
        shown = stand_in(count, [self._record.nobs, *related] if self._overlaps else related)
        if shown == count or is_few(count):
            return count_with_noun(count, "patient")
        return f"{write_count(shown, approximate=True)} patients"

    @property
    def left_out(self) -> int:
        """Count another cohort's unusable rows; 0 if some other total may include them."""
        if self._overlaps or self._relatives:
            return 0
        patients = self.validation._patients
        return len(patients.sheet) - len(patients.rows)

    @property
    def events_are_withheld(self) -> bool:
        """Whether its patients with the event, or without, differ by few from others shown."""
        record = self._record
        if record.events is None:
            return False
        known = [
            (int(each.total.patients[0]), int(each.total.events[0])) for each in self._relatives
        ]
        if self._overlaps:
            known.append((record.nobs, record.events))
        for patients, events in known:
            fewer_patients = patients - int(self.total.patients[0])
            fewer_events = events - int(self.total.events[0])
            differences = (fewer_patients, fewer_events, fewer_patients - fewer_events)
            if any(is_few(abs(difference)) for difference in differences):
                return True
        return False

    @property
    def events(self) -> str:
        """Write how many of the patients had the event."""
        return shareable_count(int(self.total.events[0]), int(self.total.patients[0]))

    @property
    def notes(self) -> tuple[str, ...]:
        """The validation's notes, with no count that is near training's count of unused rows."""
        record = self._record
        unused = [record.dropped, record.nobs_source] if self._overlaps else []
        notes = self.validation.notes
        if is_withholding():  # that note nearly always means a level with just one patient
            notes = tuple(each for each in notes if not each.startswith(UNSEEN_IN_A_REFIT))
        return without_telling_counts(notes, [*unused, sum(unused)])

    @property
    def subgroup_name(self) -> str | None:
        """Name what the patients were divided by, if they were."""
        subgroups = self.validation._subgroups
        return None if subgroups is None else str(subgroups.name)

    def _subgroup_counts_disclose(self, counter: TermCounter | None) -> bool:
        """Tell whether the subgroups' counts, less the page's others, might leave a small one."""
        codes = self._subgroup_codes
        if self._has_same_rows:
            return counter is not None and counter.discloses_beside(codes)
        if self._overlaps or self._relatives:
            return True
        y = self._repeats[0].y
        return subgroups_disclose(codes, self._counted, y, self.family, self._groups)

    @property
    def _subgroup_codes(self) -> Ints:
        assert self.validation._subgroups is not None
        return self.validation._subgroups.cat.codes.to_numpy(int)

    @property
    def cohort(self) -> DescribedCohort | None:
        """Its patients, if they are others whose description no table could be subtracted from."""
        if self._overlaps or self._relatives or self.is_withheld:
            return None
        if self.subgroup_name is not None:
            tally = self._subgroup_tally(self.validation._by_subgroup())
            if are_below_limit(tally.distinct).any():
                return None
        patients = self.validation._patients
        return DescribedCohort.whole(
            patients.sheet.take(patients.rows), self._repeats[0].y, self._groups
        )

    def remember(self, divisions: Iterable[Ints]) -> None:
        """Note that Table 1 has counted the cells of some columns in its :attr:`cohort`."""
        self._counted += divisions

    @property
    def is_external(self) -> bool:
        """Whether its patients are not known to include any from training."""
        return not self.scheme.internal and self.scheme.seen == "none"

    @property
    def is_clustered(self) -> bool:
        """Whether clusters were held out in turn."""
        return self.validation._patients.clusters is not None

    @functools.cached_property
    def measures(self) -> pd.DataFrame:
        """The measures of all its patients; or, of clusters, pooled by random effects."""
        return (
            self.validation.heterogeneity()
            if self.is_clustered
            else self.validation.table(overall=True)
        )

    @functools.cached_property
    def against_chance(self) -> pd.Series | None:
        """The first measure that a rule which predicts nothing has a known value of."""
        names = (*self.family.validated, *self.family.evaluated)
        name = next((each for each in names if MEASURES[each].chance is not None), None)
        if name is None:
            return None
        if name in self.measures.index:
            return self.measures.loc[name]
        if self.is_clustered:
            return heterogeneity_table(self.clusters, [name], _ALPHA).iloc[0]
        return measure_table(self._repeats, _ALPHA, [name]).iloc[0]

    @property
    def complete_measures(self) -> pd.DataFrame:
        """The measures that no cluster was left out of."""
        if not self.is_clustered:
            return self.measures
        return self.measures[self.measures["clusters"] == len(self.clusters)]

    @property
    def clusters(self) -> Mapping[Any, Sequence[Heldout]]:
        """The clusters that were held out in turn."""
        return self.validation._clusters[1]

    @property
    def by_horizon(self) -> str:
        """Continue a sentence with the time of its risks, if they have one."""
        horizon = self.validation.horizon
        return "" if horizon is None else f" {by_time(horizon, self.words.time_unit)}"

    @property
    def slope_cautions(self) -> list[str]:
        """What its calibration slope does not show."""
        return slope_cautions(self.measures, self._repeats)

    @functools.cached_property
    def shown_clusters(self) -> list[Any]:
        """The largest of the clusters that have enough patients and events to be drawn."""
        clusters = self.clusters
        too_small = self._subgroup_tally(clusters).too_small
        sizes = {
            level: len(rows.y)
            for (level, (rows, *_)), is_small in zip(clusters.items(), too_small, strict=True)
            if not (is_small or _is_small_at_horizon(rows) or is_dominated(rows.observed))
        }
        largest = sorted(sizes, key=lambda level: -sizes[level])[:_MOST_CLUSTERS]
        return [level for level in sizes if level in largest]

    def draw_forest(self, measure: str, ax: Axes) -> None:
        """Draw a measure in those clusters."""
        self.validation._draw_forest(measure, self.shown_clusters, ax)

    def _subgroup_tally(self, subgroups: Mapping[Any, Sequence[Heldout]]) -> Tally:
        return self._tally([repeats[0] for repeats in subgroups.values()])

    def subgroups(self, counter: TermCounter | None) -> list[SubgroupRow]:
        """List the subgroups, minding the terms' counts. The rare ones come last, unnamed."""
        groups = self.validation._by_subgroup()
        tally = self._subgroup_tally(groups)
        # The table of missing values may give that subgroup's patients too.
        is_missing = np.array([level == MISSING_LEVEL for level in groups])
        counts = tally.written(shown_elsewhere=is_missing)
        hides_counts = self._subgroup_counts_disclose(counter)
        if counter is not None and self._has_same_rows and not hides_counts:
            counter.remember((), self._subgroup_codes)
        too_small = tally.too_small
        named = []
        rare = []
        for k, (level, repeats) in enumerate(groups.items()):
            patients, events = counts[k]
            # A mean over the suppressed patients would give the rare ones' by subtraction.
            withheld = too_small[k] or patients == SUPPRESSED or is_dominated(repeats[0].observed)
            names = _WITHOUT_HORIZON if _is_small_at_horizon(repeats[0]) else ()
            measures = None if withheld else measure_table(repeats, _ALPHA, names)
            name = self.words.level(self.subgroup_name, level)
            if patients == few_text():
                rare.append(SubgroupRow("(rare subgroup)", patients, events, None))
            elif hides_counts:
                named.append(SubgroupRow(name, SUPPRESSED, SUPPRESSED, measures))
            else:
                named.append(SubgroupRow(name, patients, events, measures))
        return named + rare

    def _flagged(self, threshold: float) -> Floats:
        """Count the patients above a threshold, without the event and with, over the repeats."""
        counts = [
            np.bincount(each.y[each.mean > threshold].astype(int), minlength=2)
            for each in self.validation._at_horizon
        ]
        return np.mean(counts, axis=0)

    def _spaced_thresholds(self, wanted: list[float], already_shown: list[float]) -> list[float]:
        """Add each ``wanted`` threshold that leaves no small group between itself and another."""
        if self.events_are_withheld:
            return []  # the net benefit of treating everyone gives the share with the event
        kept = list(already_shown)
        # Thresholds of -1 and 1 flag everyone and no one, which the page's totals give.
        known_counts = [self._flagged(each) for each in (-1, 1, *kept)]
        for threshold in wanted:
            flagged = self._flagged(threshold)
            between = np.abs(np.array(known_counts) - flagged)
            small = (between > 0) & (between < count_limit())
            if not small.any():
                kept.append(threshold)
                known_counts.append(flagged)
        return sorted(set(kept))

    def table_thresholds(self) -> tuple[list[float], bool]:
        """Choose the usual thresholds that divide the patients; say whether any was withheld."""
        usual = self.validation._usual_thresholds(TABLE_THRESHOLDS).tolist()
        kept = self._spaced_thresholds(usual, already_shown=[])
        some_left_out = not set(usual) <= set(kept)
        everyone = self._flagged(-1).sum()
        return [each for each in kept if 0 < self._flagged(each).sum() < everyone], some_left_out

    def curve_thresholds(self) -> list[float]:
        """Choose the decision curve's thresholds, which include the table's."""
        in_table, _ = self.table_thresholds()
        usual = self.validation._usual_thresholds(CURVE_THRESHOLDS).tolist()
        return self._spaced_thresholds(usual, already_shown=in_table)


def titles(evidence: Mapping[str, Evidence]) -> dict[str, str]:
    """Name some validations that stand side by side, with their horizons if those differ."""
    differ = len({each.by_horizon for each in evidence.values()}) > 1
    return {
        name: f"{name},{each.by_horizon}" if differ else name for name, each in evidence.items()
    }
