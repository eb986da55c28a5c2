"""Putting the page together, and writing it."""

from __future__ import annotations

import base64
import hashlib
from importlib import resources
from typing import Any

from ..data import as_path, write_atomically
from ..errors import DisclosureWarning, warn
from ..fitting import Record, Training, with_shared_counts
from ..rule import FEW, FEWEST_ROWS, Rule, disclosure
from .calculator.form import calculator
from .count_suppression import SUPPRESSED
from .evidence import Evidence
from .markup import Html, alert, joined, note, tag
from .sections.candidates import candidates
from .sections.coefficients import coefficients
from .sections.data import study
from .sections.methods_paragraph import NOT_CONVERGED, methods
from .sections.performance import headline, performance
from .sections.software import software
from .term_counts import TermCounter


def _asset(*names: str) -> tuple[Html, str]:
    """Read the scripts or the style, with the hash that lets them, and nothing else, run."""
    folder = resources.files(__package__)
    text = "".join(folder.joinpath(name).read_text(encoding="utf-8") for name in names)
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return Html(text), f"'sha256-{digest}'"


def _sections(
    record: Record, shared: Rule, training: Training | None, evidence: Evidence | None
) -> dict[str, tuple[str, Html]]:
    """Return the heading and the content of each section, by its anchor."""
    has_rows = training is not None
    horizon = None if evidence is None else evidence.validation.horizon
    unit = "Patients" if record.events is None else "Events"
    # The terms are counted first, and the subgroups then mind what those have shown.
    counter = None if training is None else TermCounter(record.rule.family, training)
    return {
        "data": ("The data", study(record, training)),
        "terms": (f"{unit} for each candidate term", candidates(record, training, counter)),
        "rule": ("The rule", coefficients(shared)),
        "validation": ("Validation", performance(evidence, has_rows, counter)),
        "calculator": ("Calculator", calculator(shared, horizon)),
        "methods": ("Methods", tag("p", methods(record, evidence))),
        "software": ("Software and seed", software(record, evidence, has_rows)),
    }


def _privacy(shared: Rule) -> Html:
    text = (
        f"This page holds no patient's row. A count of fewer than {FEWEST_ROWS} patients is "
        f"written “{FEW}”, and a figure that would give one away is “{SUPPRESSED}”, or is given "
        "as “about” another."
    )
    if shared.baseline.curves:
        text += " The baseline hazard is given at round times, and not at patients' own."
    if disclosure.disclosure_message(shared) is not None:
        text += (
            " The rule itself needs some values that may rest on fewer, such as the name of a rare "
            "level or the ends of a spline."
        )
    return note(text)


def _head(title: str, script_hash: str) -> Html:
    style, style_hash = _asset("style.css")
    policy = (
        f"default-src 'none'; img-src data:; script-src {script_hash}; style-src {style_hash}; "
        "base-uri 'none'; form-action 'none'"
    )
    return tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style),
    )


def _page(
    record: Record, shared: Rule, training: Training | None, evidence: Evidence | None
) -> Html:
    title = f"A prediction rule for {shared.target.name}"
    script, script_hash = _asset("calculator/fills.js", "calculator/calculator.js")
    links = []
    sections = []
    for anchor, (heading, content) in _sections(record, shared, training, evidence).items():
        links.append(tag("a", heading, href=f"#{anchor}"))
        sections.append(tag("section", tag("h2", heading), content, id=anchor))

    header = [tag("h1", title), headline(evidence)]
    if not record.estimate.converged:
        header.append(alert(NOT_CONVERGED))
    header += [_privacy(shared), tag("nav", *links)]
    body = tag("body", tag("header", *header), tag("main", *sections), tag("script", script))
    document = tag("html", _head(title, script_hash), body, lang="en")
    return joined([Html("<!DOCTYPE html>\n"), document, "\n"])


def write(record: Record, training: Training | None, path: Any, validation: Any) -> None:
    """Write a rule's page, and say what in it rests on few patients."""
    file = as_path(path)
    evidence = None if validation is None else Evidence(validation, record, training)
    shared = disclosure.for_sharing(record.rule, record.rule.coefficients != 0)
    write_atomically(file, _page(with_shared_counts(record), shared, training, evidence))
    if message := disclosure.disclosure_message(shared):
        warn(message, DisclosureWarning)
