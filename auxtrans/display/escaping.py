"""Keeping users' text as text in each output format."""

from __future__ import annotations

import re
import textwrap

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
_MOST_LINES = 5
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?")


def one_line(text: str) -> str:
    """Replace line breaks and other control characters."""
    return re.sub(r"[\x00-\x1f\x7f]", " ", text)


def shortened(text: str, width: int = 40) -> str:
    """Fit a name on a screen. Both ends stay, since names may differ only in a level or suffix."""
    end = width // 2 - 1
    return one_line(text if len(text) <= width else f"{text[:end]}..{text[-end:]}")


def wrapped_lines(text: str, width: int, indent: str = "") -> list[str]:
    """Wrap a long name at its spaces, onto a few lines, and shorten what is still too long."""
    if len(text) <= width:
        return [one_line(text)]
    lines = textwrap.wrap(
        text, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    if len(lines) > _MOST_LINES:
        rest = " ".join(line.strip() for line in lines[_MOST_LINES - 1 :])
        lines[_MOST_LINES - 1 :] = [indent + rest]
    return [shortened(line, width) for line in lines]


def latex(text: str) -> str:
    """Escape for LaTeX's text mode."""
    return "".join(_LATEX.get(character, character) for character in one_line(text))


def spreadsheet(text: str) -> str:
    """Stop a spreadsheet from running a cell as a formula."""
    risky = text.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(text)
    return "'" + one_line(text) if risky else one_line(text)
