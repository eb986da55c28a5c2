"""Hints for an expression that fails, most often because it is written as in R."""

from __future__ import annotations

import ast
import re

import numpy as np

from .python_syntax import QUOTED, dotted, parse

POWER = "If ^ is meant as a power, write it with **."
#: R's functions and constants, with what to write in their place.
_FROM_R = {
    **dict.fromkeys(("ordered", "as.ordered"), "factor(x, levels=c('low', 'high'))"),
    "catg": "factor(x)",
    **dict.fromkeys(("s", "pspline"), "ns(x, 4) or rcs(x, 5), whose knots are fixed in number"),
    **dict.fromkeys(("as.numeric", "as.double"), "I(x)"),
    **dict.fromkeys(("T", "true"), "TRUE or True"),
    **dict.fromkeys(("F", "false"), "FALSE or False"),
    **dict.fromkeys(("mean", "median"), "x.mean() or x.median()"),
    "ln": "log(x)",
    "as.integer": "np.trunc(x)",
    "as.character": "factor(x)",
    # Python takes %nin% for two remainders, with a name between them.
    **dict.fromkeys(("nin", "notin"), "!(x %in% c('a', 'b')) for 'not in'"),
    "seq": "the numbers one by one, as in c(40, 50, 60)",
    "ceiling": "np.ceil(x)",
    "pol": "poly(x, 2)",
    "lsp": "bs(x, knots=[50, 70], degree=1)",
    "sd": "x.std()",
    "quantile": "x.quantile(0.5)",
    "interaction": "a:b",
    "cbind": "the outcomes one by one, as 'target ~ covariates | a + b'",
    **dict.fromkeys(("Surv", "strata", "offset"), "it as a term, outside any expression"),
    "strat": "strata(x)",
    "cluster": "it as an argument of fit, as in groups='patient'",
}
#: Patterns of R's syntax, with what to write in their place.
_R_SYNTAX = {
    r"[A-Za-z]::[A-Za-z]": "the function's name alone, without its package",
    r"&&|\|\|": "a single & or |",
    r"\$": "the column's name alone, without $",
    r"(?<![=!<>])=(?!=)": "== to compare",
}
#: Python that fails on columns, and what was meant by it.
_INSTEAD: dict[type[ast.AST], str] = {
    ast.BitXor: POWER,
    ast.BoolOp: "Write (a) & (b) for 'and', and (a) | (b) for 'or'.",
    ast.Not: "Write !a or ~(a) for 'not'.",
    ast.IfExp: "Write ifelse(condition, a, b) for 'if'.",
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
    hints = (f" Write {hint}." for pattern, hint in _R_SYNTAX.items() if re.search(pattern, bare))
    return next(hints, "")


def _hint_for_node(node: ast.AST) -> str:
    if isinstance(node, ast.Compare) and len(node.ops) > 1:
        return "Write (a < x) & (x < b), or x.between(a, b)."
    if isinstance(node, ast.Call):
        function = dotted(node.func)
        if function in ("min", "max") and len(node.args) > 1:
            return "Write pmin(a, b) or pmax(a, b), which are np.minimum and np.maximum."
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
