"""The calculator's part of the page."""

from __future__ import annotations

import json

from ...rule import Rule
from ..markup import Html, alert, joined, note, tag
from .calculator_rule import CalculatorRule, Entry


def _hint(entry: Entry) -> str:
    hints = [entry.remark] if entry.remark else []
    if entry.typical and not entry.remark:  # the mean of some codes would say nothing
        hints.append(f"Typically about {entry.typical[0]:g}.")
    if entry.regressed and not entry.needed:
        hints.append("A blank is filled from the other entries.")
    elif not entry.needed:
        fill = f"{entry.fill:g}" if isinstance(entry.fill, float) else entry.fill
        hints.append("May be left blank." if fill is None else f"A blank is filled with {fill}.")
    return " ".join(hints)


def _field(position: int, entry: Entry) -> Html:
    """Write one entry's label, its menu or box, and its hint."""
    entry_id = f"entry-{position}"
    hint_id = f"hint-{position}"
    common = {"id": entry_id, "autocomplete": "off", "aria_describedby": hint_id}
    if entry.options:
        options = (tag("option", text, value=str(k)) for k, text in enumerate(entry.options))
        control = tag("select", tag("option", "", value=""), *options, **common)
    else:
        # type="number" would pass "1,5" on as a blank, which a rule that imputes would accept.
        control = tag("input", type="text", spellcheck="false", **common)
    return tag(
        "div",
        tag("label", entry.name, for_=entry_id),
        control,
        tag("small", _hint(entry), id=hint_id),
        class_="entry",
    )


def _optional(fields: list[Html]) -> Html:
    """Fold away the entries that matter only if another is blank."""
    if not fields:
        return Html("")
    title = tag("summary", "If you left an entry blank, these help to fill it")
    return tag("details", title, tag("div", *fields, class_="entries"))


def _result(title: str) -> Html:
    """Write the place where the script shows the prediction."""
    return tag(
        "div",
        tag("span", title),
        tag("output", id="prediction"),
        tag("table", tag("tbody", id="predictions")),
        tag("p", id="message"),
        class_="result",
        aria_live="polite",
    )


def _breakdown() -> Html:
    """Write the table that the script fills with each term's contribution."""
    head = tag("tr", tag("th", "Term"), tag("th", "Contribution", class_="r"), tag("th"))
    return tag(
        "div",
        tag("table", tag("thead", head), tag("tbody", id="contributions")),
        note("Each contribution is how far a term moves the score from the baseline."),
        id="breakdown",
        hidden="",
    )


def calculator(rule: Rule, horizon: float | None) -> Html:
    """Write the calculator of a rule that is ready for sharing."""
    translated = CalculatorRule(rule, horizon)
    fields = [(_field(k, entry), entry.only_fills) for k, entry in enumerate(translated.entries)]
    # With no "<" in it, no text can end the element that holds it.
    content = json.dumps(translated.content(), allow_nan=False).replace("<", r"\u003c")
    lead = (
        "The calculator asks only for what the rule uses. Nothing that you enter leaves this page."
    )
    return joined(
        [
            tag("p", lead),
            tag("noscript", alert("The calculator needs JavaScript. Open this page in a browser.")),
            tag(
                "div", *(field for field, only_fills in fields if not only_fills), class_="entries"
            ),
            _optional([field for field, only_fills in fields if only_fills]),
            _result(translated.display.title),
            _breakdown(),
            tag("script", Html(content), type="application/json", id="model"),
        ]
    )
