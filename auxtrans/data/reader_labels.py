"""The user's own words for variables, their units and their levels."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..arrays import Ints
from ..errors import OptionError, listing, suggestion, warn
from .level_matching import fold, label_of, match_levels, parse_number
from .sheet import Sheet

#: Where a frame's ``attrs`` may hold them: as ``pd.read_spss`` leaves them, or by Stata's names.
_NAME_KEYS = ("column_names_to_labels", "variable_labels")
_LEVEL_KEYS = ("value_labels", "variable_value_labels")
_PARTS = {"name", "label", "unit", "levels"}
#: With more labelled numbers than this, a column is no scale.
_LONGEST_SCALE = 12
_UNIT_IN_BRACKETS = re.compile(r".+ \(([^()]+)\)")


def _key(level: Any) -> Any:
    """Reduce a level to what its other spellings share, so that 1, True and "1.0" are one."""
    label = label_of(level)
    number = None if label is None else parse_number(label)
    return label if number is None else number


@dataclass(frozen=True)
class ReaderLabel:
    """The words for one variable. Any of them may be absent."""

    name: str = ""
    unit: str = ""
    levels: Mapping[Any, str] = field(default_factory=dict)
    #: The codes of its scale that few patients have. A file leaves out their words.
    rare_codes: frozenset[float] = field(default=frozenset(), compare=False)

    def over(self, other: ReaderLabel) -> ReaderLabel:
        """Take from another what this one lacks."""
        levels = {**other.levels, **self.levels}
        return ReaderLabel(self.name or other.name, self.unit or other.unit, levels)

    @property
    def stated_unit(self) -> str:
        """Its unit, which may be in brackets at the end of its name."""
        in_name = _UNIT_IN_BRACKETS.fullmatch(self.name)
        return self.unit or (in_name[1] if in_name else "")

    @property
    def scale(self) -> dict[float, str]:
        """The words for its numeric codes, from the lowest, if those are few."""
        codes = sorted(each for each in self.levels if isinstance(each, int | float))
        return {code: self.levels[code] for code in codes} if len(codes) <= _LONGEST_SCALE else {}

    @property
    def common_codes(self) -> list[float]:
        """The codes of its scale whose words may be shared."""
        return [code for code in self.scale if code not in self.rare_codes]

    def of_level(self, level: Any) -> str | None:
        """Give a level's words, if it has any."""
        key = _key(level)
        if key in self.levels:
            return self.levels[key]
        alike = [text for each, text in self.levels.items() if fold(str(each)) == fold(str(key))]
        return alike[0] if len(alike) == 1 and len(str(key)) > 2 else None

    def only(self, levels: Iterable[Any]) -> ReaderLabel:
        """Keep the words of some levels."""
        texts = {_key(level): self.of_level(level) for level in levels}
        return replace(self, levels={key: text for key, text in texts.items() if text})


def _text(column: str, value: Any) -> str:
    if not isinstance(value, str):
        raise OptionError(f"labels gives {column!r} the words {value!r}. Give text.")
    return label_of(value.encode(errors="replace").decode()) or ""


def _level_words(column: str, levels: Any) -> dict[Any, str]:
    if not isinstance(levels, Mapping):
        raise OptionError(
            f"labels must give the levels of {column!r} as a dict, such as {{1: 'Male'}}."
        )
    return {_key(level): _text(column, text) for level, text in levels.items()}


def _read_label(column: str, given: Any) -> ReaderLabel:
    """Read a name; a dict of levels; a pair of both; or a dict of name, unit and levels."""
    if isinstance(given, tuple | list) and len(given) == 2:
        return ReaderLabel(_text(column, given[0]), levels=_level_words(column, given[1]))
    if not isinstance(given, Mapping):
        return ReaderLabel(_text(column, given))
    if not _PARTS.intersection(given):
        return ReaderLabel(levels=_level_words(column, given))
    if unknown := [key for key in given if key not in _PARTS]:
        raise OptionError(
            f"labels gives {column!r} the key {listing(unknown)} beside its name or unit. Use only "
            "'name', 'unit' and 'levels', and put the levels' words under the last."
        )
    name = _text(column, given.get("name", given.get("label", "")))
    levels = _level_words(column, given.get("levels", {}))
    return ReaderLabel(name, _text(column, given.get("unit", "")), levels)


def _from_file(attrs: Mapping[Any, Any], columns: Collection[str]) -> dict[str, ReaderLabel]:
    """Read what a Stata or SPSS file left in a frame. Whatever is not a label is passed over."""
    labels: dict[str, ReaderLabel] = {}
    for key in (*_NAME_KEYS, *_LEVEL_KEYS):
        stored = attrs.get(key)
        for column, value in stored.items() if isinstance(stored, Mapping) else ():
            if column not in columns:
                continue
            if key in _NAME_KEYS and isinstance(value, str):
                found = ReaderLabel(_text(column, value))
            elif key in _LEVEL_KEYS and isinstance(value, Mapping):
                texts = {level: str(text) for level, text in value.items()}
                found = ReaderLabel(levels=_level_words(column, texts))
            else:
                continue
            labels[column] = found.over(labels.get(column, ReaderLabel()))
    return labels


def read_reader_labels(
    given: Any, attrs: Mapping[Any, Any], known: Collection[str]
) -> dict[str, ReaderLabel]:
    """Read ``labels=``, over those that the frame carries. ``known`` names what may have one."""
    if given is False:
        return {}
    if given is not None and not isinstance(given, Mapping):
        raise OptionError(
            f"labels must be a dict such as {{'age': 'Age (years)'}}; got {type(given).__name__}."
        )
    labels = _from_file(attrs, known)
    for column, value in (given or {}).items():
        name = str(column)
        if name not in known:
            hint = suggestion(name, known) or " Use a column's name, or a term as it is written."
            raise OptionError(f"labels names {name!r}, which the data do not have.{hint}")
        labels[name] = _read_label(name, value).over(labels.get(name, ReaderLabel()))
    return {name: label for name, label in labels.items() if label != ReaderLabel()}


def with_rare_codes(
    labels: Mapping[str, ReaderLabel], sheet: Sheet, rows: Ints, fewest: int
) -> dict[str, ReaderLabel]:
    """Mark the codes of each scale that fewer than ``fewest`` of some rows have."""
    marked = dict(labels)
    for name, label in labels.items():
        if not label.scale or name not in sheet.data:
            continue
        codes, _ = match_levels(sheet.column(name).labels(), list(label.scale))
        counts = Counter(codes[rows].tolist())
        rare = (code for k, code in enumerate(label.scale) if counts[k] < fewest)
        marked[name] = replace(label, rare_codes=frozenset(rare))
    return marked


def warn_of_absent_levels(given: Any, sheet: Sheet) -> None:
    """Warn of words for a level that no row has, if one that rows do have is left without."""
    for column, value in given.items() if isinstance(given, Mapping) else ():
        name = str(column)
        label = _read_label(name, value)
        if not label.levels or name not in sheet.data:
            continue
        levels = sheet.column(name).labels().categories
        used = label.only(levels).levels.values()
        absent = [level for level, text in label.levels.items() if text not in used]
        unlabelled = [level for level in levels if label.of_level(level) is None]
        if absent and unlabelled:
            warn(
                f"labels has words for {listing(map(label_of, absent))}, which {name!r} never is, "
                f"and none for {listing(unlabelled)}. Check the spelling."
            )
