"""The rule as an equation that needs no Python."""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..design import MISSING_LEVEL, Covariates
from ..formula import Code, MissingIndicator, Term, label
from ..rule import Rule
from . import escaping
from .effects import Effect, Piece, written_out


def _aligned(lines: Iterable[str]) -> list[str]:
    return [r"\begin{align*}", " \\\\\n".join(lines), r"\end{align*}"]


@dataclass(frozen=True)
class _Notation:
    """How numbers, names and products are written: as plain text or as LaTeX mathematics."""

    latex: bool
    digits: int

    def name(self, text: str) -> str:
        return rf"\text{{{escaping.latex(text)}}}" if self.latex else escaping.one_line(text)

    def number(self, value: float, digits: int | None = None) -> str:
        text = f"{value + 0.0:.{digits or self.digits}g}"
        mantissa, _, exponent = text.partition("e")
        return rf"{mantissa} \times 10^{{{int(exponent)}}}" if self.latex and exponent else text

    def addend(self, value: float, factor: str) -> str:
        times = r"\cdot" if self.latex else "*"
        return f"{'-' if value < 0 else '+'} {self.number(abs(value))} {times} {factor}"

    def function(self, number: int, column: str) -> str:
        subscript = f"_{{{number}}}" if self.latex else str(number)
        return f"f{subscript}({self.name(column)})"

    def power(self, base: str, exponent: int) -> str:
        if exponent == 1:
            return base
        return f"{base}^{{{exponent}}}" if self.latex else f"{base}^{exponent}"

    def polynomial(self, piece: Piece, column: str) -> str:
        shift = f"{'+' if piece.origin < 0 else '-'} {self.number(abs(piece.origin), 15)}"
        base = f"({self.name(column)} {shift})" if piece.origin else self.name(column)
        addends = [
            self.addend(value, self.power(base, k))
            for k, value in enumerate(piece.coefficients)
            if k and value
        ]
        return " ".join([self.number(piece.coefficients[0]), *addends])

    def display(self, lines: Iterable[str]) -> list[str]:
        """Set lines apart from the remarks around them."""
        if self.latex:
            return _aligned(f"&{line}" for line in lines)
        return [f"  {line}" for line in lines]


def _definition(function: str, code: Code, effect: Effect, write: _Notation) -> list[str]:
    """Define one function of the score, case by case."""
    cases = [
        f"{write.name(f'{level}: ')}{write.number(value)}" for level, value in effect.levels.items()
    ]
    for piece in effect.pieces:
        span = "from {:g} to {:g}: ".format(*piece.span) if piece.span else "everywhere: "
        cases.append(write.name(span) + write.polynomial(piece, effect.column))
    title = f"{function}{write.name(f', the effect of {code.text}, is')}"
    return [f"${title}$" if write.latex else title, *write.display(cases)]


def _term_remarks(spec: Covariates, terms: list[Term]) -> list[str]:
    """Explain the terms whose names do not say how to compute them."""
    factors = dict.fromkeys(factor for term in terms for factor in term)
    remarks = []
    if any(factor in spec.levels for factor in factors):
        remarks.append("A term such as group[T.b] is 1 if group is b, and 0 otherwise.")
    if any(len(term) > 1 for term in terms):
        remarks.append("A term such as a:b is a times b.")
    if any(isinstance(factor, MissingIndicator) for factor in factors):
        remarks.append("A term such as missing(a) is 1 if a is missing, and 0 otherwise.")
    for code in (factor for factor in factors if isinstance(factor, Code)):
        expression = spec.computed[code].expression
        states = [state for state in (expression.learned or {}).values() if state]
        if expression.summaries:
            values = (f"{k} = {np.asarray(v).tolist()}" for k, v in expression.summaries.items())
            remarks.append(f"{code.text} is {expression.text}, with {'; '.join(values)}.")
        if len(states) == 1 and "centre" in states[0] and np.size(states[0]["centre"]) == 1:
            centre = states[0]["centre"]
            spread = states[0]["spread"]
            steps = [] if centre is None else [f"subtract {float(centre):.6g}"]
            steps += [] if spread is None else [f"divide by {float(spread):.6g}"]
            remarks += [f"In {code.text}, {' and '.join(steps)}."] if steps else []
        elif states or (code in spec.levels and not spec.is_dummy_coded(code)):
            remarks.append(f"The columns of {code.text} can be computed only by the saved rule.")
    return remarks


def _fills(covariates: Covariates, terms: list[Term]) -> list[str]:
    """Say what stands in for a missing value, if the rule imputes."""
    imputer = covariates.imputer
    if not imputer.imputes:
        return []
    fills: dict[str, Any] = {}
    for factor in itertools.chain.from_iterable(terms):
        if isinstance(factor, Code):
            fills.update(imputer.of_inputs(factor).values)
        levels = covariates.levels.get(factor)
        if factor in imputer.numbers:
            fills[label(factor)] = imputer.numbers[label(factor)]
        elif levels and MISSING_LEVEL not in levels.values:
            fills[label(factor)] = levels.values[levels.commonest]
    shown = (f"{k} = {v:.6g}" if isinstance(v, float) else f"{k} = {v}" for k, v in fills.items())
    return [f"For a missing value, use {'; '.join(shown)}."] if fills else []


def write_equation(rule: Rule, latex: bool, digits: int) -> str:
    """Write the score, and how it becomes a prediction."""
    spec = rule.covariates
    write = _Notation(latex, digits)
    intercept = rule.intercept
    slopes = rule.coefficients
    used = rule.spans()
    addends: list[str] = []
    definitions: list[str] = []
    plain: list[Term] = []
    numbers = itertools.count(1)
    for term, span in used.items():
        code = term[0]
        if (
            len(term) == 1
            and isinstance(code, Code)
            and (effect := written_out(spec, code, slopes[span]))
        ):
            function = write.function(next(numbers), effect.column)
            addends.append(f"+ {function}")
            definitions += _definition(function, code, effect, write)
        else:
            addends += [
                write.addend(slopes[k], write.name(rule.names[k])) for k in span if slopes[k]
            ]
            plain.append(term)
    remarks = [*_term_remarks(spec, plain), *_fills(spec, list(used))]

    if rule.offset is not None:
        addends.append(f"+ {write.name(rule.offset.name)}")
    target = rule.target
    prediction = rule.family.prediction_equation(target.name, target.classes, write.name, latex)
    if not latex:
        lines = [
            f"score = {write.number(intercept)}",
            *(f"      {line}" for line in addends),
            prediction,
        ]
        wrapper = textwrap.TextWrapper(
            78, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        return "\n".join([*lines, *definitions, *map(wrapper.fill, remarks)])
    lines = [rf"\text{{score}} ={{}}& {write.number(intercept)}", *(f"&{line}" for line in addends)]
    lines.append(prediction)
    return "\n".join([*_aligned(lines), *definitions, *map(escaping.latex, remarks)])
