"""Hints for an expression that fails, most often because it is written as in R."""

from __future__ import annotations

import ast
import re

import numpy as np

from .python_syntax import QUOTED, dotted, parse

_NATURAL_SPLINE = "cr(x, df=4, constraints='center')"
#: R's functions and constants, with what to write in their place.
_FROM_R = {
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered", "catg"), "C(x)"),
    **dict.fromkeys(("ns", "s", "pspline"), _NATURAL_SPLINE),
    "rcs": f"{_NATURAL_SPLINE} for five knots",
    **dict.fromkeys(("as.numeric", "as.double"), "I(x)"),
    **dict.fromkeys(("TRUE", "T", "true"), "True"),
    **dict.fromkeys(("FALSE", "F", "false"), "False"),
    **dict.fromkeys(("mean", "median"), "x.mean() or x.median()"),
    "ln": "log(x)",
    "as.integer": "np.trunc(x)",
    "as.character": "C(x)",
    "relevel": "C(x, Treatment('reference'))",
    "ifelse": "np.where(condition, a, b)",
    "is.na": "I(x.isna())",
    "c": "a list, such as [1, 2]",
    "pmin": "np.minimum(a, b)",
    "pmax": "np.maximum(a, b)",
    "ceiling": "np.ceil(x)",
    "cut": "C(np.digitize(x, [50, 70]))",
    "pol": "poly(x, 2)",
    "lsp": "bs(x, knots=[50, 70], degree=1)",
    "sd": "x.std()",
    "quantile": "x.quantile(0.5)",
    "interaction": "a:b",
    "cbind": "the outcomes one by one, as 'target ~ covariates | a + b'",
    **dict.fromkeys(
        ("Surv", "strata", "offset"), "it as a term of its own, outside any expression"
    ),
    "strat": "strata(x)",
    "cluster": "it as an argument of fit, as in groups='patient'",
    "NA": "np.nan",
    "Inf": "np.inf",
    "NULL": "None",
}
#: Patterns of R's syntax, with what to write in their place.
_R_SYNTAX = {
    r"%in%": "x.isin(['a', 'b']) for %in%",
    r"&&|\|\|": "a single & or |",
    r"!(?!=)": "~(a) for 'not'",
    r"%/%|%%": "// and % for whole division and the remainder",
    r"\$": "the column's name alone, without $",
    r"\d+L\b": "whole numbers without the L",
    r"(?<![=!<>])=(?!=)": "== to compare",
}
#: Python that fails on columns, and what was meant by it.
_INSTEAD: dict[type[ast.AST], str] = {
    ast.BitXor: "Inside an expression, write a power with **, not ^.",
    ast.BoolOp: "Write (a) & (b) for 'and', and (a) | (b) for 'or'.",
    ast.Not: "Write ~(a) for 'not'.",
    ast.IfExp: "Write np.where(condition, a, b) for 'if'.",
    ast.In: "Write column.isin([...]) for 'in'.",
    ast.NotIn: "Write ~column.isin([...]) for 'not in'.",
}


def hint_for_name(name: str) -> str:
    """Give the spelling of a function or constant that R has, or nothing."""
    if name in _FROM_R:
        return f" Write {_FROM_R[name]}."
    return f" Write np.{name}(x)." if isinstance(getattr(np, name, None), np.ufunc) else ""


def hint_for_syntax(text: str) -> str:
    """Give the Python for the R in an expression that does not parse, or nothing."""
    bare = QUOTED.sub("_", text)
    hints = [hint_for_name(name) for name in re.findall(r"\b(?:as|is)\.\w+", bare)]
    hints += [f" Write {hint}." for pattern, hint in _R_SYNTAX.items() if re.search(pattern, bare)]
    return next(filter(None, hints), "")


def _hint_for_node(node: ast.AST) -> str:
    if isinstance(node, ast.Compare) and len(node.ops) > 1:
        return "Write (a < x) & (x < b), or x.between(a, b)."
    if isinstance(node, ast.Call):
        function = dotted(node.func)
        if function in ("min", "max") and len(node.args) > 1:
            return "Write np.minimum(a, b) or np.maximum(a, b)."
        if function in ("log", "np.log") and (len(node.args) > 1 or node.keywords):
            return "For another base, write log2(x) or log10(x)."
    return _INSTEAD.get(type(node), "")


def hint_for_failure(text: str) -> str:
    """Give the likely remedy for an expression that parses but fails, or nothing."""
    tree, _ = parse(text)
    for node in ast.walk(tree):
        if hint := _hint_for_node(node):
            return hint
    return ""
