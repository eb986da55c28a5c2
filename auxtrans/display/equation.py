"""The rule as an equation that needs no Python."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Ints
from ..design import MISSING_LEVEL, Covariates
from ..formula import Code, Factor, MissingIndicator, Term, label, term_label
from ..rule import Rule, Words
from . import escaping
from .effects import Effect, Piece, broken_line, spline_columns, written_out
from .wording import WIDTH

#: A polynomial's origin is written in full, since its coefficients are for that very number.
_ORIGIN_DIGITS = 15
#: A level, a product and an indicator of missing values, as the formula and as a reader has them.
_EXAMPLES = ("group[T.b]", "a:b", "missing(a)")
_EXAMPLES_IN_WORDS = ("[group: b vs a]", "[a × b]", "[a is missing]")


def _aligned(lines: Iterable[str]) -> list[str]:
    return [r"\begin{align*}", " \\\\\n".join(lines), r"\end{align*}"]


@dataclass(frozen=True)
class _Notation:
    """How numbers, names and products are written: as plain text or as LaTeX mathematics."""

    latex: bool
    digits: int
    words: Words | None = None  #: None keeps the formula's own names

    def column(self, name: str) -> str:
        """Name a design column. A reader's words are bracketed, as they have spaces and signs."""
        if self.words is None:
            return self.name(name)
        text = self.words.column(name)
        return self.name(text if text.isidentifier() else f"[{text}]")

    def name(self, text: str) -> str:
        return rf"\text{{{escaping.latex(text)}}}" if self.latex else escaping.one_line(text)

    def number(self, value: float, digits: int | None = None) -> str:
        value = value + 0.0  # turns -0 into 0
        text = f"{value:.{digits or self.digits}g}"
        mantissa, _, exponent = text.partition("e")
        if self.latex and exponent:
            return rf"{mantissa} \times 10^{{{int(exponent)}}}"
        return text

    def addend(self, value: float, factor: str) -> str:
        times = r"\cdot" if self.latex else "*"
        sign = "-" if value < 0 else "+"
        return f"{sign} {self.number(abs(value))} {times} {factor}"

    def function(self, number: int, column: str) -> str:
        subscript = f"_{{{number}}}" if self.latex else str(number)
        return f"f{subscript}({self.column(column)})"

    def power(self, base: str, exponent: int) -> str:
        if exponent == 1:
            return base
        return f"{base}^{{{exponent}}}" if self.latex else f"{base}^{exponent}"

    def polynomial(self, piece: Piece, column: str) -> str:
        base = self.column(column)
        if piece.origin:
            sign = "+" if piece.origin < 0 else "-"
            base = f"({base} {sign} {self.number(abs(piece.origin), _ORIGIN_DIGITS)})"
        constant, *higher = piece.coefficients
        addends = [self.number(constant)]
        for exponent, value in enumerate(higher, start=1):
            if value:
                addends.append(self.addend(value, self.power(base, exponent)))
        return " ".join(addends)

    def display(self, lines: Iterable[str]) -> list[str]:
        """Set lines off from the remarks around them."""
        if self.latex:
            return _aligned(f"&{line}" for line in lines)
        return [f"  {line}" for line in lines]


def _span_words(span: tuple[float, float] | None) -> str:
    if span is None:
        return "everywhere: "
    low, high = span
    if np.isinf(low):
        return f"below {high:g}: "
    return f"above {low:g}: " if np.isinf(high) else f"from {low:g} to {high:g}: "


def _definition(title: str, effect: Effect, notation: _Notation) -> list[str]:
    """Define one function or column of the score, case by case."""
    cases = []
    for level, value in effect.levels.items():
        text = notation.words.level(effect.column, level) if notation.words else level
        cases.append(notation.name(f"{text}: ") + notation.number(value))
    for piece in effect.pieces:
        span = notation.name(_span_words(piece.span))
        cases.append(span + notation.polynomial(piece, effect.column))
    if notation.latex:
        title = f"${title}$"
    return [title, *notation.display(cases)]


def _column_definitions(
    covariates: Covariates, terms: list[Term], notation: _Notation
) -> list[str]:
    """Define the columns of each ``ns`` or ``rcs`` that could not be written as one function."""
    definitions = []
    for factor in dict.fromkeys(itertools.chain.from_iterable(terms)):
        if not isinstance(factor, Code):
            continue
        for name, effect in spline_columns(covariates.computed[factor]).items():
            title = notation.name(f"{factor.text}[{name}], with x for its first argument, is")
            definitions += _definition(title, effect, notation)
    return definitions


def _scaling_steps(state: Mapping[str, Any]) -> list[str]:
    """Say what ``scale`` or ``center`` does to its column."""
    steps = []
    if state["centre"] is not None:
        steps.append(f"subtract {float(state['centre']):.6g}")
    if state["spread"] is not None:
        steps.append(f"divide by {float(state['spread']):.6g}")
    return steps


def _expression_remarks(covariates: Covariates, code: Code) -> Iterator[str]:
    """Give what an expression learned from the training rows, or say that it cannot be given."""
    expression = covariates.computed[code].expression
    if expression.summaries:
        values = "; ".join(
            f"{name} = {np.asarray(value).tolist()}" for name, value in expression.summaries.items()
        )
        yield f"{code.text} is {expression.text}, with {values}."
    learned = dict(expression.learned or {})
    if spline_columns(covariates.computed[code]):
        del learned[0]  # its columns are defined above the remarks
    states = []
    for state in learned.values():
        if "breaks" in state:
            breaks = ", ".join(f"{each:.{_ORIGIN_DIGITS}g}" for each in state["breaks"])
            yield f"In {code.text}, the breaks are {breaks}."
        elif "levels" in state:
            levels = ", ".join(map(str, state["levels"]))
            yield f"In {code.text}, the labels stand for {levels}, in that order."
        elif state and "reference" not in state:
            states.append(state)
    scales_one_column = (
        len(states) == 1 and "centre" in states[0] and np.size(states[0]["centre"]) == 1
    )
    if scales_one_column:
        if steps := _scaling_steps(states[0]):
            yield f"In {code.text}, {' and '.join(steps)}."
    elif states or (code in covariates.levels and not covariates.is_dummy_coded(code)):
        yield f"The columns of {code.text} can be computed only by the saved rule."


def _term_remarks(covariates: Covariates, terms: list[Term], in_words: bool) -> list[str]:
    """Explain the terms whose names do not say how to compute them."""
    factors = dict.fromkeys(factor for term in terms for factor in term)
    level, product, missing = _EXAMPLES_IN_WORDS if in_words else _EXAMPLES
    remarks = []
    if any(factor in covariates.levels for factor in factors):
        remarks.append(f"A term such as {level} is 1 if group is b, and 0 otherwise.")
    if in_words and any(factor in covariates.binary for factor in factors):
        remarks.append(
            "A covariate with two values is 1 for yes, or for the first named, and else 0."
        )
    if any(len(term) > 1 for term in terms):
        remarks.append(f"A term such as {product} is a times b.")
    if any(isinstance(factor, MissingIndicator) for factor in factors):
        remarks.append(f"A term such as {missing} is 1 if a is missing, and 0 otherwise.")
    for factor in factors:
        if isinstance(factor, Code):
            remarks += _expression_remarks(covariates, factor)
    return remarks


def _fixed_fills(covariates: Covariates, factor: Factor) -> dict[str, Any]:
    """Give the value that fills a factor, or each of its inputs, where no regression does."""
    imputer = covariates.imputer
    fills = dict(imputer.of_inputs(factor).values) if isinstance(factor, Code) else {}
    levels = covariates.levels.get(factor)
    is_regressed = all(map(imputer.regression, covariates.reads([(factor,)])))
    if factor in imputer.numbers:
        fills[label(factor)] = imputer.numbers[label(factor)]
    elif levels and MISSING_LEVEL not in levels.values and not is_regressed:
        fills[label(factor)] = levels.values[levels.commonest]
    return {name: fill for name, fill in fills.items() if not imputer.regression(name)}


def _fill_in_words(covariates: Covariates, words: Words, name: str, fill: Any) -> tuple[str, Any]:
    """Name a column or a categorical expression, and its fill."""
    factor = Code(name) if Code(name) in covariates.levels else name
    is_number = isinstance(fill, float) and not words.has_level_words(name)
    return words.factor(factor), fill if is_number else words.factor_level(factor, fill)


def _fill_remarks(covariates: Covariates, terms: list[Term], words: Words | None) -> list[str]:
    """Say what stands in for a missing value, if the rule imputes."""
    imputer = covariates.imputer
    if not imputer.imputes:
        return []
    fills: dict[str, Any] = {}
    for factor in itertools.chain.from_iterable(terms):
        fills.update(_fixed_fills(covariates, factor))
    if words is not None:
        fills = dict(_fill_in_words(covariates, words, *each) for each in fills.items())
    values = "; ".join(
        f"{name} = {fill:.6g}" if isinstance(fill, float) else f"{name} = {fill}"
        for name, fill in fills.items()
    )
    remarks = [f"For a missing value, use {values}."] if fills else []
    if any(map(imputer.regression, covariates.reads(terms))):
        remarks.append(
            f"{'Any other' if fills else 'A'} missing value is filled by a regression on the "
            "patient's other covariates. For such a patient, use the saved rule or the report's "
            "calculator."
        )
    return remarks


def _scale_remarks(covariates: Covariates, terms: list[Term], words: Words | None) -> list[str]:
    """Say what the numbers of each labelled scale stand for."""
    if words is None:
        return []
    scales = [name for name in covariates.reads(terms) if name in covariates.numbers]
    return [
        f"For {words.variable(name)}, {codebook}."
        for name in scales
        if name not in covariates.binary and (codebook := words.codebook(name))
    ]


def _baseline_remarks(rule: Rule, digits: int, words: Words | None) -> list[str]:
    """Give a scale's cuts, or the baseline cumulative hazard of each stratum."""
    baseline = rule.baseline
    if baseline.points:
        levels = (words.classes or ())[1:] if words else baseline.points
        cuts = zip(levels, baseline.shifts, strict=True)
        listed = "; ".join(f"{cut:.{digits}g} for {level}" for level, cut in cuts)
        return [f"The cut of each level above the lowest is {listed}."]
    if not baseline.curves:
        return []
    remarks = [
        "H(t) is the baseline cumulative hazard. It is linear between the times given here, and "
        "is not known after them."
    ]
    strata = rule.strata
    for k, curve in enumerate(baseline.curves):
        points = zip(curve.times, curve.values, strict=True)
        listed = "; ".join(f"H({time:.10g})={value:.{digits}g}" for time, value in points)
        where = ""
        if strata is not None:
            level = strata.levels.values[k]
            stratum = (
                f"{words.outcome(strata.name)} is {words.level(strata.name, level)}"
                if words
                else f"{strata.name} is {level}"
            )
            where = f"Where {stratum}: "
        remarks.append(f"{where}{listed}.")
    return remarks


@dataclass(frozen=True)
class _EquationParts:
    """An equation's parts, in their notation. The remarks alone are not yet escaped."""

    intercept: str
    addends: list[str]
    prediction: str
    definitions: list[str]
    remarks: list[str]

    def as_text(self) -> str:
        score = [f"score = {self.intercept}", *(f"      {addend}" for addend in self.addends)]
        wrapper = textwrap.TextWrapper(
            WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        remarks = map(wrapper.fill, self.remarks)
        return "\n".join([*score, self.prediction, *self.definitions, *remarks])

    def as_latex(self) -> str:
        score = [rf"\text{{score}} ={{}}& {self.intercept}"]
        score += [f"&{addend}" for addend in self.addends]
        remarks = map(escaping.latex, self.remarks)
        return "\n".join([*_aligned([*score, self.prediction]), *self.definitions, *remarks])


def _as_function(rule: Rule, term: Term, span: Ints) -> Effect | None:
    """Write out a term as a function of one covariate, if coefficients would not do."""
    name = rule.names[span[0]]
    if name in rule.curves:
        return broken_line(name, rule.curves[name], rule.coefficients[span[0]])
    if len(term) == 1 and isinstance(term[0], Code):
        return written_out(rule.covariates, term[0], rule.coefficients[span])
    return None


def _prediction(rule: Rule, notation: _Notation) -> str:
    """Write how the score becomes a prediction."""
    family = rule.family
    words = notation.words
    if words is None:
        return family.prediction_equation(
            rule.target.name, rule.target.classes, notation.name, notation.latex
        )
    event = words.event if family.has_an_event else None
    return family.prediction_equation(
        words.target, words.classes, notation.name, notation.latex, event
    )


def _parts(rule: Rule, notation: _Notation) -> _EquationParts:
    """Write each term as coefficients times columns, or as a function that is defined below."""
    covariates = rule.covariates
    coefficients = rule.coefficients
    words = notation.words
    used = rule.spans()
    addends: list[str] = []
    definitions: list[str] = []
    by_column: list[Term] = []
    on_a_curve: list[Term] = []
    function_numbers = itertools.count(1)
    for term, span in used.items():
        effect = _as_function(rule, term, span)
        if effect is not None:
            function = notation.function(next(function_numbers), effect.column)
            addends.append(f"+ {function}")
            name = words.term(term) if words else term_label(term)
            title = function + notation.name(f", the effect of {name}, is")
            definitions += _definition(title, effect, notation)
            if rule.names[span[0]] in rule.curves:
                on_a_curve.append(term)
            continue
        by_column.append(term)
        for k in span:
            if coefficients[k]:
                addends.append(notation.addend(coefficients[k], notation.column(rule.names[k])))
    definitions += _column_definitions(covariates, by_column + on_a_curve, notation)
    if rule.offset is not None:
        addends.append(
            f"+ {notation.name(words.outcome(rule.offset.name) if words else rule.offset.name)}"
        )

    prediction = _prediction(rule, notation)
    remarks = _baseline_remarks(rule, notation.digits, words)
    remarks += _term_remarks(covariates, by_column + on_a_curve, words is not None)
    remarks += _scale_remarks(covariates, list(used), words)
    remarks += _fill_remarks(covariates, list(used), words)
    intercept = notation.number(rule.intercept)
    return _EquationParts(intercept, addends, prediction, definitions, remarks)


def write_equation(rule: Rule, latex: bool, digits: int, in_words: bool) -> str:
    """Write the score, and how it becomes a prediction; if ``in_words``, for a reader."""
    parts = _parts(rule, _Notation(latex, digits, rule.words if in_words else None))
    return parts.as_latex() if latex else parts.as_text()
