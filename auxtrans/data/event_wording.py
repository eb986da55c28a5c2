"""What the English of two labels says about which is the event, and which arm is the control."""

from __future__ import annotations

import re
from typing import Any

from .level_matching import fold, parse_number

_NEGATION = r"no|not|non|none|never|neither|nil|without|w/o|free|absent|absence|negative|neg|false"
#: "Unstable" is a negation only beside "Stable", and "Inpatient" is none beside "Outpatient".
_PREFIXES = ("non", "not", "no", "un", "in", "im", "ir", "dis", "a")
#: A prefix negates only a word of at least this many letters.
_SHORTEST_STEM = 3
#: Words that name the absence of an event.
_NO_EVENT = re.compile(
    rf"\b({_NEGATION}|non\w+|normal|healthy|well|controls?|alive|living|lived|surviv\w+|censored)\b"
    r"|^n$"
)
_MINUS = re.compile(r"[-−](ve)?$", re.IGNORECASE)  # as in "HIV-"
#: Words that a control's name may have. So may a treatment's, as in "Tight control".
_CONTROL_WORD = re.compile(
    r"\b(controls?|ctrl|placebo|pbo|sham|none|no|not|non|without|usual|standard|soc|tau|untreated"
    r"|comparator|wait(ing)? ?list|observation)\b"
)
#: Names that only a control has.
_CONTROL = re.compile(
    r"\b(placebo|pbo|sham|untreated|comparator|wait(ing)? ?list)\b|^(no|not|without) "
    r"|^(controls?|ctrl|usual|standard|observation)\b|\b(as usual|usual care|standard (of )?care)\b"
    r"|^(none|no|n|false|absent|never|soc|tau)$"
)
#: Words that name a treated arm.
_TREATED = re.compile(r"\b(treat\w*|intervention|active|experimental|drug|exposed|yes|true)\b")
#: Answers to a question of yes or no, as forms in several languages word them.
_YES = re.compile(r"y|yes|true|present|positive|checked|ja|oui|s[iíì]|sim|tak|ano|да|はい|是")
_NO = re.compile(r"n|no|false|absent|negative|unchecked|nein|nee|ne[ij]?|non|não|nie|нет|いいえ|否")


def yes_or_no(label: Any) -> bool | None:
    """Read a label as yes or no, if that is all it says."""
    word = fold(str(label))
    if _YES.fullmatch(word):
        return True
    return False if _NO.fullmatch(word) else None


def _words(label: Any) -> str:
    """Write "NoEvent", "no_event" and "No-event" alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[-_]", " ", str(label))
    return fold(spaced)


def _negates(label: Any, other: Any) -> bool:
    """Tell whether a label is the other with a prefix that negates it."""
    joined = _words(label).replace(" ", "")
    stem = _words(other).replace(" ", "")
    return len(stem) >= _SHORTEST_STEM and any(joined == prefix + stem for prefix in _PREFIXES)


def _reads_as_absence(label: Any) -> bool:
    return isinstance(label, str) and bool(_NO_EVENT.search(_words(label)) or _MINUS.search(label))


def alone_reads_as_absence(label: Any, other: Any) -> bool:
    """Tell whether, of two labels, only this one has a word for the absence of an event."""
    return _reads_as_absence(label) and not _reads_as_absence(other)


def denies_the_event(label: Any, other: Any) -> bool:
    """Tell whether, of two classes, this one reads as the absence of the other."""
    return _negates(label, other) or alone_reads_as_absence(label, other)


def _names_treatment(label: Any) -> bool:
    return bool(_TREATED.search(_words(label)))


def _may_be_control(label: Any) -> bool:
    return bool(_CONTROL_WORD.search(fold(str(label)).replace("_", " ")))


def _is_plainly_control(label: Any, other: Any) -> bool:
    # "Non-opioid" may be the new treatment, but "Unexposed" is not.
    negates_treatment = _negates(label, other) and _names_treatment(other)
    return negates_treatment or bool(_CONTROL.search(_words(label)))


def treated_arm(first: Any, second: Any) -> tuple[int, bool]:
    """Choose the position of the treated arm, and say whether the labels make that clear.

    Where they do not, it is the second, unless that alone has a word that a control may have.
    """
    first_number = parse_number(first)
    second_number = parse_number(second)
    if first_number is not None and second_number is not None:
        is_clear = first_number == 0 or (first_number == -1 and second_number == 1)
        return 1, is_clear

    first_is_control = _is_plainly_control(first, second)
    second_is_control = _is_plainly_control(second, first)
    if first_is_control and not second_is_control:
        return 1, True
    if second_is_control and not first_is_control:
        return 0, True

    arms = (first, second)
    treated = 0 if _may_be_control(second) and not _may_be_control(first) else 1
    control = 1 - treated
    if first_is_control and second_is_control:
        return treated, False
    is_clear = _names_treatment(arms[treated]) and not _names_treatment(arms[control])
    return treated, is_clear
