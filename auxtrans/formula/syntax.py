"""The text of an expression: parsing it, writing it in one way, and hints for R's idioms."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable

import numpy as np

_QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_LOGIC = (ast.BitAnd, ast.BitOr)
_NATURAL_SPLINE = "cr(x, df=4, constraints='center')"
#: R's functions and constants, with what to write in their place.
_FROM_R = {
    **dict.fromkeys(("factor", "as.factor", "ordered", "as.ordered", "catg", "strata"), "C(x)"),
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
    "Surv": "whether the event had happened by a fixed time; there is no survival family",
    "offset": "it as an argument of fit, as in offset='np.log(years)'",
    "NA": "np.nan",
    "Inf": "np.inf",
    "NULL": "None",
}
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
_INSTEAD = {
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
    bare = _QUOTED.sub("_", text)
    hints = [hint_for_name(name) for name in re.findall(r"\b(?:as|is)\.\w+", bare)]
    hints += [f" Write {hint}." for pattern, hint in _R_SYNTAX.items() if re.search(pattern, bare)]
    return next(filter(None, hints), "")


def hint_for_failure(text: str) -> str:
    """Give the likely remedy for an expression that parses but fails, or nothing."""
    for node in ast.walk(parse(text)[0]):
        if isinstance(node, ast.Compare) and len(node.ops) > 1:
            return "Write (a < x) & (x < b), or x.between(a, b)."
        if isinstance(node, ast.Call) and dotted(node.func) in ("min", "max") and node.args[1:]:
            return "Write np.minimum(a, b) or np.maximum(a, b)."
        if (
            isinstance(node, ast.Call)
            and dotted(node.func) in ("log", "np.log")
            and (node.args[1:] or node.keywords)
        ):
            return "For another base, write log2(x) or log10(x)."
        if type(node) in _INSTEAD:
            return _INSTEAD[type(node)]
    return ""


def dotted(node: ast.AST) -> str | None:
    """Spell a name such as ``np.log``; None for anything else."""
    if isinstance(node, ast.Attribute):
        root = dotted(node.value)
        return root and f"{root}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def parse(text: str) -> tuple[ast.Expression, dict[str, str]]:
    """Parse, with a stand-in name for each name in backticks."""
    quoted: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        quoted[f"_q{len(quoted)}_"] = match[2]
        return f" _q{len(quoted) - 1}_ "

    source = _QUOTED.sub(stand_in, text).strip()
    return ast.parse(source.replace("\n", " "), mode="eval"), quoted


def substitute(tree: ast.AST, change: Callable[[ast.AST], ast.AST]) -> None:
    """Offer every node for replacement, innermost first, without recursion."""
    for parent in reversed(list(ast.walk(tree))):
        for field, value in ast.iter_fields(parent):
            if isinstance(value, list):
                value[:] = [change(item) if isinstance(item, ast.AST) else item for item in value]
            elif isinstance(value, ast.AST):
                setattr(parent, field, change(value))


def _is_logic(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, _LOGIC)


def compares_logic(tree: ast.AST) -> bool:
    """Tell whether ``a & b`` or ``a | b`` is one side of a comparison."""
    comparisons = (node for node in ast.walk(tree) if isinstance(node, ast.Compare))
    return any(_is_logic(side) for node in comparisons for side in (node.left, *node.comparators))


def unparse(tree: ast.Expression, quoted: dict[str, str]) -> str:
    """Write a tree out. Python's writer recurses, and drops the brackets of ``(a & b) == 1``."""
    depth: dict[ast.AST, int] = {}

    def flatten(node: ast.AST) -> ast.AST:
        if isinstance(node, ast.Compare):
            node.left, *node.comparators = (
                ast.Name(f"({ast.unparse(side)})") if _is_logic(side) else side
                for side in (node.left, *node.comparators)
            )
        elif isinstance(node, ast.BinOp) and isinstance(node.left, ast.BinOp):
            depth[node] = depth.get(node.left, 0) + 1
            if depth[node] > 30:
                node.left = ast.Name(ast.unparse(ast.BinOp(node.left, node.op, ast.Name(""))))
                node.left.id = node.left.id.rsplit(" ", 2)[0]
                depth[node] = 0
        return node

    substitute(tree, flatten)
    written = ast.unparse(tree)
    return re.sub(r"_q\d+_", lambda m: f"`{quoted[m[0]]}`" if m[0] in quoted else m[0], written)


def _as_operators(node: ast.AST) -> ast.AST:
    if not isinstance(node, ast.BoolOp):
        return node
    joined, *others = node.values
    for other in others:
        joined = ast.BinOp(joined, _LOGIC[isinstance(node.op, ast.Or)](), other)
    return joined


def normalise(text: str) -> str:
    """Write an expression in one standard way, so that equal terms compare equal.

    Python reads ``a == 1 & b`` as ``a == (1 & b)``, which nobody means. It is read here as R and
    Stata read it, and gets the brackets that say so.
    """
    tree, quoted = parse(text)
    if compares_logic(tree) and not any(isinstance(n, ast.BoolOp) for n in ast.walk(tree)):
        words = {"&": " and ", "|": " or "}
        tree, quoted = parse(
            re.sub(f"{_QUOTED.pattern}|[&|]", lambda m: words.get(m[0], m[0]), text)
        )
        substitute(tree, _as_operators)
    return unparse(tree, quoted)
