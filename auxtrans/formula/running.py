"""One run of an expression, which learns from the training rows or replays what was learned."""

from __future__ import annotations

import datetime
import numbers
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..errors import AuxTransError, FormulaError, listing, worded
from . import hints, program
from .arithmetic import MisreadError
from .backend import transforms
from .backend.transforms import TooLargeError
from .dominance import rows_behind_summary
from .r_language import names as r_names

if TYPE_CHECKING:
    from .expressions import Expression

#: The most values that a constant, or a summary of the training rows, may have.
LONGEST_CONSTANT = 20
#: Beyond the range of a float. To round a whole number, Python computes this power of ten.
_MOST_DIGITS = 400
#: NumPy's functions that act on each row, although they are not ufuncs.
_ELEMENTWISE = (np.where, np.isin, np.digitize, np.clip)


class Run:
    """One run of an expression. With a ``check_size`` it is training, and learns."""

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[str, Any],
        check_size: Callable[[int], None] | None = None,
    ) -> None:
        self._expression = expression
        self._dialect = expression.dialect
        self._check_size = check_size
        self._rows = max((len(each) for each in columns.values() if each is not None), default=0)
        self.learned = {} if check_size else dict(expression.learned or {})
        #: The value of each call that summarised the training rows, by its span in the text.
        self.summaries: dict[tuple[int, int], Any] = {}
        #: In training, the rows behind each mean, standard deviation or quantile that it learned.
        self.rows_behind: list[int] = []
        self.scope = self._scope(columns)

    def _scope(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """Give a value to each variable of the resolved tree."""
        expression = self._expression
        scope: dict[str, Any] = {
            program.CALL: self._call,
            program.CHAIN: self._chain,
            program.APPLY: self._dialect.apply,
        }
        for name, index in expression.program.columns.items():
            values = columns.get(name)
            if isinstance(values, pd.Series):
                values = self._dialect.operand(values)
            scope[f"{program.COLUMN_PREFIX}{index}"] = values
        for index in range(len(expression.program.names)):
            scope[f"{program.NAME_PREFIX}{index}"] = expression.value_at(index)
        return scope

    def result(self) -> Any:
        """Run the whole expression."""
        from .backend import functions

        text = self._expression.text
        try:
            # The callers report missing values and infinities by name.
            with np.errstate(all="ignore"):
                return functions.unwrap(eval(self._expression.code, self.scope))
        except (AuxTransError, Warning):
            raise
        except TooLargeError as error:
            raise FormulaError(f"{text} is too large to compute: {error}. Ask for less.") from error
        except MisreadError as error:
            hint = f" {hints.POWER}" if self._expression.program.carets else ""
            raise FormulaError(f"In {text}, {error}.{hint}") from None
        except Exception as error:
            hint = hints.hint_for_failure(text)
            if not hint:
                check = worded(in_python="its arguments, and the type", at_site="the values")
                hint = f"Check {check} of {listing(self._expression.columns)}."
            reason = " ".join(str(error).split())
            raise FormulaError(
                f"{text} could not be computed ({type(error).__name__}: {reason}). {hint}"
            ) from error

    def is_summary(self, value: Any) -> bool:
        """Tell one value, or a few, from a value for each row."""
        if isinstance(value, pd.Series | np.ndarray | list | tuple) and np.ndim(value) == 1:
            return len(value) != self._rows and len(value) <= LONGEST_CONSTANT
        scalar = numbers.Number | str | np.generic | datetime.date | datetime.timedelta
        return isinstance(value, scalar)

    def _chain(self, value: Any, *steps: Any) -> Any:
        for name, operand in zip(steps[::2], steps[1::2], strict=True):
            value = self._dialect.apply(name, value, operand)
        return value

    def _call(self, site: program.CallSite, function: Any, /, *args: Any, **options: Any) -> Any:
        from .backend import functions

        index, span, in_loop = site
        name = None if index is None else self._expression.function_at(index)
        width = functions.width_asked(name or "", args, options)
        if self._check_size and width > 1:
            self._check_size(width)
        if getattr(function, "__name__", "") == "round":
            _check_digits([*args, *options.values()])
        if name in r_names.LEARNERS:
            value = self._learn_as_r(None if in_loop else index, function, args, options)
        elif transforms.learns(function) and index is not None and not in_loop:
            learned = self.learned.get(index)
            value, self.learned[index] = transforms.run(function, name, learned, args, options)
            arguments = [*args, *options.values()]
            if self._check_size and transforms.has_moments(self.learned[index], arguments):
                self.rows_behind += rows_behind_summary("mean", _operand(function, args, options))
        elif _is_elementwise(function, options):
            value = self._dialect.call(function, args, options)
        elif isinstance(function, np.ufunc) and name:
            raise TypeError(f"{name} takes no named arguments here")
        else:
            value = function(*args, **options)
        # In c(0, x.median()) the median is the summary, and the rest stays in the text.
        if self._check_size and span and name != "c" and self.is_summary(value):
            self.summaries[span] = value
            statistic = getattr(function, "__name__", "")
            operand = _operand(function, args, options)
            self.rows_behind += rows_behind_summary(statistic, operand, value)
        return value

    def _learn_as_r(
        self, index: int | None, function: Any, args: Sequence[Any], options: Mapping[str, Any]
    ) -> Any:
        """Call one of R's functions that learn. In a loop it has no ``index`` to learn under."""
        if index is None:
            return function(None, *args, **options).value
        if not self._check_size:
            return function(self.learned.get(index, {}), *args, **options).value
        result = function(None, *args, **options)
        self.learned[index] = result.learned
        if result.fewest_rows is not None:
            self.rows_behind.append(result.fewest_rows)
        return result.value


def _operand(function: Any, args: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Find the values that a call works on: a method's column, or else its first argument."""
    owner = getattr(function, "__self__", None)
    if isinstance(owner, pd.Series | np.ndarray):
        return owner
    return next(iter([*args, *options.values()]), None)


def _is_elementwise(function: Any, options: Mapping[str, Any]) -> bool:
    if isinstance(function, np.ufunc):
        return not options
    return any(function is each for each in _ELEMENTWISE)


def _check_digits(arguments: list[Any]) -> None:
    """Refuse a ``round`` whose last argument is a huge number of digits."""
    digits = arguments[-1] if arguments else None
    if isinstance(digits, int) and abs(digits) > _MOST_DIGITS:
        raise TooLargeError("it rounds to a huge number of digits")
