"""Keeping users' text as text in each output format."""

from __future__ import annotations

import re

_LATEX = {
    **{symbol: "\\" + symbol for symbol in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # after \\, a bracket or star would be read as an argument
    "]": "{]}",
    "*": "{*}",
}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def one_line(text: str) -> str:
    """Replace line breaks and other control characters."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def shortened(text: str, width: int = 40) -> str:
    """Fit a name on a screen. Both ends stay, since names may differ only in a level or suffix."""
    end = width // 2 - 1
    return one_line(text if len(text) <= width else f"{text[:end]}..{text[-end:]}")


def latex(text: str) -> str:
    """Escape for LaTeX's text mode."""
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def spreadsheet(text: str) -> str:
    """Stop a spreadsheet from running a cell as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + one_line(text) if risky else one_line(text)
