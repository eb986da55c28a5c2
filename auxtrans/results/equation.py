"""The rule as an equation that needs no Python."""

from __future__ import annotations

import pandas as pd

from . import escaping
from .record import Record


def _text_number(value: float, digits: int) -> str:
    return f"{abs(value):.{digits}g}"


def _latex_number(value: float, digits: int) -> str:
    mantissa, _, exponent = _text_number(value, digits).partition("e")
    return rf"{mantissa} \times 10^{{{int(exponent)}}}" if exponent else mantissa


def _remarks(record: Record, used: set[int]) -> list[str]:
    """Explain the terms whose names do not say how to compute them."""
    spec, remarks = record.covariates, []
    if any("[" in spec.names[k] for k in used) and spec.levels:
        remarks.append("A term such as group[T.b] is 1 if group is b, and 0 otherwise.")
    for code, computed in spec.computed.items():
        if not computed.state or used.isdisjoint(
            k for k, name in enumerate(spec.names) if code.text in name
        ):
            continue
        learned = next(iter(computed.state.values()))
        if len(computed.state) == 1 and "center" in learned and "scale" in learned:
            centre = 0 if learned["center"] is None else float(learned["center"])
            spread = 1 if learned["scale"] is None else float(learned["scale"])
            remarks.append(f"In {code.text}, subtract {centre:.6g} and divide by {spread:.6g}.")
        else:
            remarks.append(
                f"{code.text} is a basis learned in training, which only the saved rule can "
                "compute."
            )
    return remarks


def equation(record: Record, params: pd.Series, latex: bool, digits: int) -> str:
    """Write the score, and how it becomes a probability or a class."""
    intercept, slopes = params.iloc[0], params.iloc[1:]
    event = f"{record.target.name} = {record.target.positive}"
    remarks = _remarks(record, {k for k, value in enumerate(slopes) if value != 0})
    terms = [
        ("-" if value < 0 else "+", value, name) for name, value in slopes.items() if value != 0
    ]
    sign, logistic = "-" * int(intercept < 0), record.loss == "logistic"
    if not latex:
        lines = [f"score = {sign}{_text_number(intercept, digits)}"]
        lines += [
            f"      {s} {_text_number(v, digits)} * {escaping.one_line(n)}" for s, v, n in terms
        ]
        lines.append(
            f"P({event}) = 1 / (1 + exp(-score))" if logistic else f"Predict {event} if score > 0"
        )
        return "\n".join([*lines, *remarks])
    lines = [rf"\text{{score}} ={{}}& {sign}{_latex_number(intercept, digits)}"]
    lines += [
        rf"&{s} {_latex_number(v, digits)} \cdot \text{{{escaping.latex(n)}}}" for s, v, n in terms
    ]
    event = rf"\text{{{escaping.latex(event)}}}"
    lines.append(
        rf"P({event}) ={{}}& \frac{{1}}{{1 + e^{{-\text{{score}}}}}}"
        if logistic
        else rf"{event} &\iff \text{{score}} > 0"
    )
    return "\n".join(
        [r"\begin{align*}", " \\\\\n".join(lines), r"\end{align*}", *map(escaping.latex, remarks)]
    )
