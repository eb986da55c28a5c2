"""Rounded figures about the lead's rows, which a plan carries for the sites to go by.

Each is computed after the most extreme patients have been pulled in, and is then rounded. So none
gives away one patient's value, or an exact count.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..arrays import Floats, Ints, to_digits
from ..design import rounded_centre
from ..estimators import cutting
from ..storage import Field

#: A private reply clips each row to this centile of the lead's row lengths. Clipping more would
#: lose signal, and clipping less would need more noise.
_RADIUS_CENTILE = 80
#: The scale of an indicator. Its own standard deviation would make a rare one's rows long.
_INDICATOR_SCALE = 0.5
#: A private reply's centres and cuts are rounded to about these shares of a scale.
_CENTRE_STEP = 0.5
_CUT_STEP = 0.25


def winsorised(values: Floats, min_count: int) -> Floats:
    """Pull each column's ``min_count - 1`` highest and lowest values in to the next."""
    ordered = np.sort(values, axis=0)
    inner = max(min_count - 1, 0)
    return np.clip(values, ordered[inner], ordered[-1 - inner])


def _are_enough(values: Floats, min_count: int) -> bool:
    """Tell whether ``min_count`` patients are left between those who are pulled in at each end."""
    return len(values) >= 3 * max(min_count, 1)


def _rounded_sd(inner: Floats, min_count: int) -> float:
    """Estimate a standard deviation from winsorised values, as if they had been normal."""
    normal = ndtri((np.arange(len(inner)) + 0.5) / len(inner))
    return to_digits(inner.std() / winsorised(normal, min_count).std(), 1)


@dataclass(frozen=True)
class Measurement:
    """Where a numeric column of the lead's data lies, so that a site can check its units."""

    mean: float
    sd: float
    geometric_mean: float | None  #: None unless it is positive
    is_signed: bool  #: some values are negative

    @classmethod
    def of(cls, values: Floats, min_count: int) -> Measurement | None:
        """Describe a column, unless it is an indicator or few of its values differ."""
        observed = values[np.isfinite(values)]
        if not _are_enough(observed, min_count) or np.isin(observed, (0, 1)).all():
            return None
        inner = winsorised(observed, min_count)
        if not np.ptp(inner):
            return None
        is_positive = inner.min() > 0
        return cls(
            mean=to_digits(float(rounded_centre(inner.mean(), inner.std())), 12),
            sd=_rounded_sd(inner, min_count),
            geometric_mean=to_digits(np.exp(np.log(inner).mean()), 2) if is_positive else None,
            is_signed=bool(inner.min() < 0),
        )

    @classmethod
    def read(cls, field: Field) -> Measurement:
        """Read what ``asdict`` gave."""
        return cls(
            mean=field["mean"].number(),
            sd=field["sd"].number(np.finfo(float).tiny),
            geometric_mean=field["geometric_mean"].optional(lambda each: each.number(0)),
            is_signed=field["is_signed"].boolean(),
        )


@dataclass(frozen=True)
class OutcomeCuts:
    """Where a private reply cuts an outcome, and the level that stands for a missing value."""

    cuts: tuple[float, ...]
    usual_level: float

    @classmethod
    def of(cls, values: Floats, labels: int, min_count: int) -> OutcomeCuts:
        """Cut a measurement, or the positions of this many ``labels``, at the lead's quartiles.

        If the lead has too little to go by, labels are taken to be equally common, and a number to
        be 0 or 1.
        """
        observed = values[~np.isnan(values)]
        cuts = observed[:0]
        if _are_enough(observed, min_count):
            cuts = cutting.quartile_cuts(observed, np.ones(len(observed)))
        if len(cuts) and not labels:
            cuts = _rounded_cuts(cuts, winsorised(observed, min_count))
        if not len(cuts):
            observed = np.arange(max(labels, 2), dtype=float)
            cuts = cutting.quartile_cuts(observed, np.ones(len(observed)))
        levels = (observed > cuts[:, None]).sum(axis=0)
        step = _CUT_STEP * len(cuts)
        return cls(tuple(cuts.tolist()), float(np.round(levels.mean() / step) * step))

    @classmethod
    def read(cls, field: Field) -> OutcomeCuts:
        """Read what ``asdict`` gave."""
        cuts = field["cuts"].numbers()
        usual_level = field["usual_level"].number(0)
        field.require(len(cuts) >= max(usual_level, 1), "at least as many cuts as its usual level")
        field["cuts"].require((np.diff(cuts) > 0).all(), "in order")
        return cls(tuple(cuts.tolist()), usual_level)


def _rounded_cuts(cuts: Floats, values: Floats) -> Floats:
    """Round cuts to a power of two that is a fraction of the values' range between quartiles."""
    width = np.ptp(np.quantile(values, (0.25, 0.75))) or values.std()
    if not width:
        return cuts[:0]
    step = 2.0 ** np.floor(np.log2(_CUT_STEP * width))
    return np.unique(np.round(cuts / step) * step + 0.0)


@dataclass(frozen=True)
class Bounds:
    """What limits one patient's part in a private reply. It is the same in every round."""

    columns: Ints
    centre: Floats
    scale: Floats
    radius: float  #: the greatest length of a standardised row
    outcomes: tuple[OutcomeCuts, ...]

    @classmethod
    def of(
        cls, x: Floats, columns: Ints, outcomes: Iterable[OutcomeCuts], min_count: int
    ) -> Bounds | None:
        """Find them from these design ``columns`` of the lead's rows; None if none will do."""
        if not _are_enough(x, min_count):
            return None
        inner = winsorised(x, min_count)
        is_indicator = np.isin(x, (0, 1)).all(axis=0)
        sd = np.array([_rounded_sd(column, min_count) for column in inner.T])
        scale = np.where(is_indicator, _INDICATOR_SCALE, sd)
        kept = is_indicator | (np.ptp(inner, axis=0) > 0)
        if not kept.any():
            return None
        scale = scale[kept]
        step = _CENTRE_STEP * scale
        centre = np.round(inner[:, kept].mean(axis=0) / step) * step + 0.0
        lengths = np.linalg.norm((inner[:, kept] - centre) / scale, axis=1)
        radius = to_digits(max(np.percentile(lengths, _RADIUS_CENTILE), 1), 2)
        return cls(columns[kept], centre, scale, radius, tuple(outcomes))

    def content(self) -> dict[str, Any]:
        """Return what a plan's file holds."""
        return {
            "columns": self.columns.tolist(),
            "centre": self.centre.tolist(),
            "scale": self.scale.tolist(),
            "radius": self.radius,
            "outcomes": [asdict(each) | {"cuts": list(each.cuts)} for each in self.outcomes],
        }

    @classmethod
    def read(cls, field: Field, width: int, outcomes: int) -> Bounds:
        """Read what :meth:`content` gave, for a design of this ``width``."""
        columns = field["columns"].positions(width, increasing=False)
        scale = field["scale"].numbers(len(columns))
        field["scale"].require(len(scale) and scale.min() > 0, "positive")
        return cls(
            columns=columns,
            centre=field["centre"].numbers(len(columns)),
            scale=scale,
            radius=field["radius"].number(1),
            outcomes=tuple(map(OutcomeCuts.read, field["outcomes"].items(outcomes))),
        )
