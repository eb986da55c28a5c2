"""What the English of two labels says about which is the event, and which arm is the control."""

from __future__ import annotations

import re
from typing import Any

from .labels import fold

_NEGATION = r"no|not|non|none|never|neither|nil|without|w/o|free|absent|absence|negative|neg|false"
#: "Unstable" is a negation only beside "Stable", and "Inpatient" is none beside "Outpatient".
_PREFIXES = ("non", "not", "no", "un", "in", "im", "ir", "dis", "a")
_NO_EVENT = re.compile(
    rf"\b({_NEGATION}|normal|healthy|well|controls?|alive|living|lived|surviv\w+|censored)\b|^n$"
)
_CONTROL = re.compile(
    rf"\b({_NEGATION}|controls?|ctrl|placebo|pbo|sham|usual|standard|soc|tau|untreated|comparator"
    r"|wait(ing)? ?list|observation)\b|^n$"
)
_TREATED = re.compile(r"\b(treat\w*|intervention|active|experimental|drug|exposed|yes|true)\b")


def _words(label: Any) -> str:
    """Write "NoEvent", "no_event" and "No-event" alike."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[-_]", " ", str(label))
    return fold(spaced)


def _negates(label: Any, other: Any) -> bool:
    """Tell whether a label is the other with a prefix that negates it."""
    joined, stem = (_words(each).replace(" ", "") for each in (label, other))
    return len(stem) > 2 and any(joined == prefix + stem for prefix in _PREFIXES)


def denies_the_event(label: Any, other: Any) -> bool:
    """Tell whether, of two classes, this one reads as the absence of the other."""
    if not isinstance(label, str):
        return False
    denying, other_denying = (bool(_NO_EVENT.search(_words(each))) for each in (label, other))
    return _negates(label, other) or (denying and not other_denying)


def names_a_control(label: Any, other: Any) -> bool:
    """Tell whether, of two arms, this one has the name of a control."""
    return isinstance(label, str) and bool(_CONTROL.search(_words(label)) or _negates(label, other))


def names_a_treatment(label: Any) -> bool:
    """Tell whether an arm's name says that it is the treated one."""
    return isinstance(label, str) and bool(_TREATED.search(_words(label)))
