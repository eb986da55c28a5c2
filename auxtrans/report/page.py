"""Putting the page together, and writing it."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Iterator, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from ..data import write_atomically
from ..errors import DisclosureWarning, warn
from ..fitting import Record, Training, with_shared_counts
from ..rule import Rule, count_limit, disclosure, few_text, is_withholding
from ..validation import Stability
from .calculator.form import calculator
from .count_suppression import SUPPRESSED
from .evidence import Evidence
from .gallery import Gallery
from .markup import Html, alert, joined, note, numbered, tag
from .material import UNNAMED, Material
from .sections.borrowing import borrowing
from .sections.candidates import candidates
from .sections.coefficients import coefficients
from .sections.data import study
from .sections.effects import effects
from .sections.methods_paragraph import NOT_CONVERGED, methods_paragraphs
from .sections.performance import headline, performance
from .sections.software import software, still_to_write
from .term_counts import TermCounter


def _asset(*names: str) -> tuple[Html, str]:
    """Read the scripts or the style, with the hash that lets them, and nothing else, run."""
    folder = resources.files(__package__)
    text = "".join(folder.joinpath(name).read_text(encoding="utf-8") for name in names)
    digest = base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()
    return Html(text), f"'sha256-{digest}'"


def _sections(material: Material) -> Iterator[tuple[str, str, Html]]:
    """Yield each section's anchor, heading and content, in order: counts mind earlier ones."""
    record = material.record
    horizons = [each.validation.horizon for each in material.evidence.values()]
    yield "methods", "Methods", joined(tag("p", each) for each in methods_paragraphs(material))
    yield "data", "The patients", study(material)
    yield "terms", "Sample size and candidate terms", candidates(material)
    yield "rule", "The rule", coefficients(material.shared)
    yield "effects", "The covariates' effects", effects(material)
    yield "validation", "Validation", performance(material)
    if record.method.borrows and (record.auxiliaries or record.sites):
        yield "borrowing", "Did the auxiliary outcomes help?", borrowing(material)
    yield "calculator", "Calculator", calculator(material.shared, next(iter(horizons), None))
    yield "software", "Software and seed", software(material)
    yield "authors", "For the authors to add", still_to_write()


def _privacy(shared: Rule) -> Html:
    if not is_withholding():
        return alert("This page withholds no small count, so share it only if the data are public.")
    text = (
        f"This page holds no patient's row. A count of fewer than {count_limit()} patients is "
        f"written “{few_text()}”, and a figure that would give one away is “{SUPPRESSED}”, or is "
        "given as “about” another."
    )
    if shared.baseline.curves:
        text += " The baseline hazard is given at round times, and at any that five patients share."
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


def _page(material: Material, title: str | None) -> Html:
    if title is None:
        title = f"A prediction rule for {material.words.target}"
    script, script_hash = _asset("calculator/fills.js", "calculator/calculator.js")
    links = []
    sections = []
    for anchor, heading, content in _sections(material):
        links.append(tag("a", heading, href=f"#{anchor}"))
        sections.append(tag("section", tag("h2", heading), content, id=anchor))

    header = [tag("h1", title), headline(material.evidence)]
    if not material.record.estimate.converged:
        header.append(alert(NOT_CONVERGED))
    header += [_privacy(material.shared), tag("nav", *links)]
    main = numbered(tag("main", *sections))
    body = tag("body", tag("header", *header), main, tag("script", script))
    document = tag("html", _head(title, script_hash), body, lang="en")
    return joined([Html("<!DOCTYPE html>\n"), document, "\n"])


def _read_validations(
    validation: Any, record: Record, training: Training | None
) -> dict[str, Evidence]:
    """Take one validation, or several by their names."""
    if validation is None:
        return {}
    named = validation if isinstance(validation, Mapping) else {UNNAMED: validation}
    evidence: dict[str, Evidence] = {}
    for name, each in named.items():
        evidence[str(name)] = Evidence(each, record, training, list(evidence.values()))
    return evidence


def gather(
    record: Record,
    training: Training | None,
    *,
    validation: Any,
    stability: Stability | None,
    figures: Any,
) -> Material:
    """Check and collect what a page is written from, but for any estimates of effects."""
    return Material(
        record=with_shared_counts(record),
        shared=disclosure.for_sharing(record.rule, record.rule.coefficients != 0),
        training=training,
        evidence=_read_validations(validation, record, training),
        stability=stability,
        gallery=Gallery(figures),
        counter=None if training is None else TermCounter(record.rule, training),
    )


def write(material: Material, file: Path, title: str | None) -> None:
    """Write a rule's page, and say what in it rests on few patients."""
    page = _page(material, title)
    material.gallery.write_files()
    write_atomically(file, page)
    if message := disclosure.disclosure_message(material.shared):
        warn(message, DisclosureWarning)
