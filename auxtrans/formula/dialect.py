"""The one place at which a rule from an older file may be read otherwise than a new fit is."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from . import arithmetic

if TYPE_CHECKING:
    from .computed import Computed


@dataclass(frozen=True)
class ClipParts:
    """The parts of one ``clip``, as the calculator's trees."""

    values: Any
    raised: Any  #: the values, raised to the lower bound
    upper: Any  #: None if there is no upper bound
    lower_varies: bool  #: the lower bound reads a column
    upper_varies: bool


@dataclass(frozen=True)
class Dialect:
    """How columns are read, and what operators and NumPy's functions mean.

    This class is today's reading. ``storage`` has a subclass for each older format, so that a
    saved rule predicts as it always did.
    """

    #: A float32 such as 6.0999999 is read as the 6.1 that was typed.
    restores_decimals: ClassVar[bool] = True
    #: Numbers with a smaller relative difference are equal.
    rounding: ClassVar[float] = arithmetic.ROUNDING
    #: ``np.clip`` of a column follows NumPy's rules, and not those of pandas' ``clip``.
    has_numpys_clip: ClassVar[bool] = True

    def passes_booleans(self, guarded: bool) -> bool:
        """Tell whether a complete indicator enters an expression as True and False.

        If the expression tests it for missing values (``guarded``) it enters as floats, so that
        no row can change the type of another.
        """
        return not guarded

    def operand(self, column: pd.Series) -> pd.Series:
        """Return a column as the expression sees it."""
        return arithmetic.Values(column, copy=True)

    def apply(self, name: str, *operands: Any) -> Any:
        """Apply an operator."""
        return arithmetic.apply(name, *operands)

    def call(
        self, function: Callable[..., Any], args: tuple[Any, ...], options: Mapping[str, Any]
    ) -> Any:
        """Call one of NumPy's elementwise functions."""
        return arithmetic.call(function, args, **options)

    # The calculator translates by today's reading, and offers the result to these for amendment.

    def amend_operator_on_indicators(self, name: str) -> str:
        """Return the operator that ``name`` stands for when every operand is an indicator."""
        return name

    def amend_test(self, tree: Any, python_answer: bool) -> Any:
        """Return the tree of a test, to which Python gives ``python_answer`` on a missing value."""
        return tree

    def amend_clip(self, tree: Any, parts: ClipParts, computed: Computed) -> Any:
        """Return the tree of a ``clip`` that stands in the expression ``computed``."""
        return tree


TODAY = Dialect()
