"""Dates and durations: recognising them in any storage, and storing new ones as in training."""

from __future__ import annotations

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, in_training, listing, worded

_ZONE = r"(?!dateutil)[A-Za-z][\w+:/-]{0,59}"  # a name or an offset, and never a file
#: The name of a dtype, in three groups: its kind, its unit and any time zone.
STORAGE = re.compile(rf"(datetime64|timedelta64)\[(s|ms|us|ns)(?:, ({_ZONE}))?\]")
#: The storage of Python's own dates, which are kept as they are for the caller's own functions.
CALENDAR = "date"
_UNITS = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
DATES = (datetime.date, np.datetime64)
DURATIONS = (datetime.timedelta, np.timedelta64)
#: What pandas' ``infer_dtype`` calls objects that are dates, times of day or durations.
_INFERRED = ("date", "datetime", "datetime64", "time", "timedelta", "timedelta64")
#: Text that is more than a bare number, which would be taken as nanoseconds, or as a year.
_STATES_UNIT = re.compile(r"\d[- :]?[^\d.]")


def is_temporal(raw: pd.Series) -> bool:
    """Tell whether a column holds dates, times of day or durations."""
    if raw.dtype.kind in "mM" or isinstance(raw.dtype, pd.PeriodDtype):
        return True
    if isinstance(raw.dtype, pd.CategoricalDtype) or raw.dtype.kind != "O":
        return False
    return pd.api.types.infer_dtype(raw, skipna=True) in _INFERRED


def as_native(values: pd.Series) -> pd.Series:
    """Store dates and durations in pandas' own dtypes. Periods and times of day stay."""
    if isinstance(values.dtype, pd.ArrowDtype):
        converted = values.array.__arrow_array__().to_pandas(date_as_object=False)
        return converted.set_axis(values.index)
    if values.dtype != object:
        return values
    observed = values.dropna()
    if observed.empty:
        return values
    if isinstance(observed.iloc[0], DURATIONS):
        return pd.to_timedelta(values)
    if isinstance(observed.iloc[0], DATES):
        zones = {getattr(cell, "tzinfo", None) for cell in observed}
        return pd.to_datetime(values, utc=len(zones) > 1)
    return values


def storage_of(values: pd.Series, keep_objects: bool = False) -> str | None:
    """Name the resolution and any time zone, as in ``datetime64[s, Europe/London]``."""
    if keep_objects and values.dtype == object and pd.api.types.infer_dtype(values) == "date":
        return CALENDAR
    name = str(as_native(values).dtype)
    return name if STORAGE.fullmatch(name) else None


def _from_text(name: str, values: pd.Series, kind: str) -> pd.Series:
    """Read ISO dates, or durations that state their unit, as a CSV file holds them."""
    is_duration = kind == "timedelta64"
    cells = values.astype(object).where(values.notna(), None)
    observed = cells.dropna()
    if all(isinstance(cell, str) and _STATES_UNIT.search(cell) for cell in observed):
        with contextlib.suppress(ValueError):
            if is_duration:
                return pd.to_timedelta(cells)
            return pd.to_datetime(cells, format="ISO8601")
    if is_duration:
        held = "durations"
        remedy = worded(
            in_python="Convert it with pd.to_timedelta(column, unit=...).",
            at_site="Write each with its unit, as in '3 days' or '12 hours'.",
        )
    else:
        held = "dates"
        remedy = worded(
            in_python="Convert it with pd.to_datetime(column, format=...).",
            at_site="Write each as year-month-day, as in 2024-01-31.",
        )
    raise DataError(
        f"{name!r} held {held} {in_training()}, but holds {listing(observed.unique()[:2])} here. "
        f"{remedy}"
    )


def stored_as(name: str, values: pd.Series, storage: str | None) -> pd.Series:
    """Give dates or durations the ``storage`` that training had, if that is known."""
    if storage == CALENDAR:
        return stored_as(name, values, "datetime64[s]").dt.date
    match = STORAGE.fullmatch(storage or "")
    if match is None:
        return values
    values = as_native(values)
    kind, unit, zone = match.groups()
    if not str(values.dtype).startswith(kind):
        values = _from_text(name, values, kind)
    if kind == "datetime64":
        values = _in_zone(name, values, zone)
    try:
        return values.dt.as_unit(unit)
    except (OverflowError, ValueError):
        raise DataError(
            f"{name!r} has a value too far out to be counted in {_UNITS[unit]}, as it was "
            f"{in_training()}. Look for a code such as 9999-12-31."
        ) from None


def _in_zone(name: str, values: pd.Series, zone: str | None) -> pd.Series:
    """Move times to a zone. Where either side has none, the time on the clock is kept."""
    if zone is None:
        return values.dt.tz_localize(None)
    if str(values.dt.tz) == zone:
        return values
    try:
        if values.dt.tz is None:
            return values.dt.tz_localize(zone)
        return values.dt.tz_convert(zone)
    except Exception:  # each library of time zones has errors of its own
        remedy = worded(
            in_python="Do that yourself, with column.dt.tz_localize or column.dt.tz_convert.",
            at_site="Look for a time in the hour when the clocks change, and move it by an hour.",
        )
        raise DataError(
            f"{name!r} cannot be put in the time zone {zone!r}, which it had {in_training()}. "
            f"{remedy}"
        ) from None


def in_another_resolution(values: pd.Series) -> pd.Series:
    """Store the same dates or durations in another unit. Anything else stays as it is."""
    if values.dtype.kind not in "mM":
        return values
    other_unit = "us" if values.dt.unit == "ms" else "ms"
    return values.dt.as_unit(other_unit)


def temporal_columns(data: Any) -> list[str]:
    """Name the columns of a frame or an array that hold dates or durations, even in a few cells."""
    if isinstance(data, list | tuple):
        data = np.array(data, dtype=object)
    if isinstance(data, np.ndarray) and data.dtype.kind in "mMO" and data.ndim in (1, 2):
        data = pd.DataFrame(data).rename(columns=lambda position: f"x{position + 1}")
    if not isinstance(data, pd.DataFrame | pd.Series):
        return []
    frame = pd.DataFrame(data)
    names = []
    for position, dtype in enumerate(frame.dtypes):
        in_cells = dtype.kind == "O" and _has_temporal_cell(frame.iloc[:, position])
        if dtype.kind in "mM" or in_cells:
            names.append(str(frame.columns[position]))
    return names


def _has_temporal_cell(cells: pd.Series) -> bool:
    return any(isinstance(cell, DATES + DURATIONS) for cell in cells)
