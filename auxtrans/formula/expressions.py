"""Python inside a formula: which columns it reads, what else it needs, and running it."""

from __future__ import annotations

import ast
import builtins
import contextlib
import datetime
import functools
import numbers
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ..data.precision import as_typed, typed_number
from ..errors import AuxTransError, FormulaError, listing, suggestion
from . import arithmetic, syntax
from .backend import transforms
from .backend.transforms import Learned, TooLargeError
from .program import PROVIDED, Program
from .syntax import dotted

#: The most values that a constant, or a summary of the training rows, may have.
LONGEST_CONSTANT = 20
_SUMMARY = "learned"
_ELEMENTWISE = (np.where, np.isin, np.digitize, np.clip)


def _typed(value: Any) -> Any:
    """Read the caller's constants as the columns are read, so that 6.1 still equals 6.1."""
    if isinstance(value, float | np.floating):
        return typed_number(float(value), np.asarray(value).dtype)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim:
        return as_typed(value.astype(float), value.dtype)
    if type(value) in (list, tuple):
        return type(value)(map(_typed, value))
    return value


def _look_up(name: str, called: bool, context: Mapping[str, Any]) -> Any:
    root, *path = [name] if name in context else name.split(".")
    for scope in (context, {"np": np}, {} if name in PROVIDED else vars(builtins)):
        try:
            value = scope[root]
            for attribute in path:
                value = getattr(value, attribute)
        except (KeyError, AttributeError):
            continue
        if (callable(value) or not called) and not (
            name in PROVIDED and transforms.is_formulaics(value)
        ):
            return value
    return PROVIDED[name]


@dataclass(frozen=True)
class Expression:
    """A piece of Python, bound to its columns and to the caller's functions and constants."""

    text: str
    columns: tuple[str, ...]
    externals: dict[str, Any] = field(default_factory=dict)
    #: What each transform learned, by its place among the names; None before training.
    learned: dict[int, Learned] | None = None
    as_stored: bool = False  #: from a version-1 file, whose operators were Python's own
    as_format2: bool = False  #: from a version-2 file, whose ``clip`` could reverse a bound

    @classmethod
    def bind(
        cls,
        text: str,
        available: Collection[str],
        context: Mapping[str, Any],
        proposed: Collection[str] | None = None,
    ) -> Expression:
        """Find out what each name in ``text`` refers to. Hints choose among ``proposed``."""
        program = Program(text, available)
        externals = {}
        proposed = available if proposed is None else proposed
        for name, called in program.names:
            try:
                value = _look_up(name, called, context)
            except KeyError:
                hint = syntax.hint_for_name(name)
                if called:
                    hint = (
                        hint or suggestion(name, PROVIDED) or " Define it, or pass it in context=."
                    )
                    raise FormulaError(
                        f"The function {name!r} in {text} is unknown.{hint}"
                    ) from None
                if hint and not suggestion(name, proposed):
                    raise FormulaError(f"{name!r} in {text} is not a column.{hint}") from None
                raise unknown_column(name, proposed) from None
            if name not in PROVIDED or value is not PROVIDED[name]:
                externals[name] = _typed(value)
        for name in program.columns:
            if name not in available:
                raise unknown_column(name, proposed)
        if not program.columns:
            hint = "".join(suggestion(name, proposed) for name in externals)
            raise FormulaError(f"{text} uses no column of data. Add its values as a column.{hint}")
        return cls(text, tuple(program.columns), externals)

    def __reduce__(self) -> tuple[Any, ...]:
        # pickle refuses lambdas and local functions, and cannot find those of __main__ again.
        packed = cloudpickle.dumps(self.externals)
        readings = self.as_stored, self.as_format2
        return _unpickle, (self.text, self.columns, packed, self.learned, *readings)

    @functools.cached_property
    def program(self) -> Program:
        """Resolve its names."""
        return _program(self.text, self.columns)

    @property
    def needs(self) -> list[str]:
        """List the names that only the caller can supply."""
        names = dict.fromkeys(name for name, _ in self.program.names)
        return [name for name in names if name in self.externals or name not in PROVIDED]

    @property
    def summaries(self) -> dict[str, Any]:
        """Give what it learned from the training rows as constants, such as a median."""
        return {k: v for k, v in self.externals.items() if re.fullmatch(rf"{_SUMMARY}_\w*_\d+", k)}

    def function_at(self, index: int) -> str | None:
        """Name one of its functions, unless it is the caller's own."""
        name = self.program.names[index][0]
        return None if name in self.externals else name

    @property
    def transform(self) -> str | None:
        """Name the function, if this is ``function(column, ...)`` and it is not the caller's."""
        call = self.program.tree.body
        direct = [dotted(node) for node in getattr(call, "args", [])[1:3]] == ["_n0", "_x0"]
        return self.function_at(0) if direct and dotted(call.func) == "_call" else None

    @functools.cached_property
    def runs_own_code(self) -> bool:
        """Tell whether it has a function of the caller's, a lambda or a loop."""
        nodes = ast.walk(self.program.tree)
        written = any(isinstance(node, ast.Lambda | ast.comprehension) for node in nodes)
        return written or any(map(callable, self.externals.values()))

    @property
    def is_plainly_rowwise(self) -> bool:
        """Tell, without running it, that no row's value can depend on another row."""
        program = self.program
        opaque = ast.Attribute | ast.Subscript | ast.Lambda | ast.comprehension
        if any(
            isinstance(node, opaque) or getattr(node, "value", None) == "matmul"
            for node in ast.walk(program.tree)
        ):
            return False
        return all(
            np.isscalar(self.externals[name])
            if name in self.externals
            else name.split(".")[-1] not in ("lag", "isin", "digitize", "matmul", "vecdot")
            for name, _ in program.names
        )

    @functools.cached_property
    def quoted(self) -> list[str]:
        """List the text that it mentions, in its own words or through the caller's constants."""
        found = list(self.program.literals)
        for value in self.externals.values():
            found += list(value) if isinstance(value, list | tuple | set | dict) else [value]
        return [value for value in found if isinstance(value, str)]

    def tested_values(self) -> Iterator[tuple[str, list[Any]]]:
        """Give each column that is tested for equality, with the constants it is tested against."""
        for column, tree in self.program.tests:
            code = compile(ast.Expression(tree), "<formula>", "eval")
            try:
                value = eval(code, _Run(self, {}, None).scope)
            except Exception:  # running the whole expression reports it
                continue
            yield column, list(value) if np.iterable(value) and not np.isscalar(value) else [value]

    def learn(
        self, columns: Mapping[str, pd.Series], check_size: Callable[[int], None]
    ) -> Expression:
        """Learn from these rows. Each summary of them, such as a median, becomes a constant."""
        run = _Run(self, columns, check_size)
        if run.is_summary(run.result()) or not run.summaries:
            return replace(self, learned=run.learned)
        tree, quoted = syntax.parse(self.text)
        constants: dict[str, Any] = {}

        def freeze(node: ast.AST) -> ast.AST:
            place = (getattr(node, "col_offset", 0), getattr(node, "end_col_offset", 0))
            if not isinstance(node, ast.Call) or place not in run.summaries:
                return node
            function = getattr(node.func, "attr", getattr(node.func, "id", ""))
            name = f"{_SUMMARY}_{function}_{len(constants) + 1}"
            constants[name] = run.summaries[place]
            return ast.Name(name)

        syntax.substitute(tree, freeze)
        text = syntax.unparse(tree, quoted)
        program = _program(text, self.columns)
        known = {**self.externals, **constants}
        frozen = replace(
            self, text=text, externals={n: known[n] for n, _ in program.names if n in known}
        )
        again = _Run(frozen, columns, check_size)
        again.result()
        return replace(frozen, learned=again.learned)

    def coding(self) -> transforms.Coded:
        """Find the contrasts that it asks for, without computing any rows."""
        call = self.program.tree.body
        if not isinstance(call, ast.Call) or dotted(call.func) != "_call" or len(call.args) < 3:
            return transforms.Coded(None)
        if dotted(call.args[1]) != "_n0" or self.function_at(0) not in ("C", "hashed"):
            return transforms.Coded(None)
        empty = ast.Call(
            call.func, [*call.args[:2], ast.Constant(None), *call.args[3:]], call.keywords
        )
        code = compile(ast.fix_missing_locations(ast.Expression(empty)), "<formula>", "eval")
        return eval(code, _Run(self, {}, None).scope)

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        """Run it, replaying what it has learned."""
        return _Run(self, columns, None).result()

    def reverses_a_bound(self, columns: Mapping[str, Any]) -> bool:
        """Tell, by running it, whether it takes an upper bound for a lower one."""
        run = _Run(self, columns, None)
        with contextlib.suppress(AuxTransError, Warning):
            run.result()
        return bool(run.clips)


@functools.lru_cache(maxsize=512)
def _program(text: str, columns: tuple[str, ...]) -> Program:
    return Program(text, frozenset(columns))


def _unpickle(text: str, columns: tuple[str, ...], externals: bytes, *rest: Any) -> Expression:
    return Expression(text, columns, cloudpickle.loads(externals), *rest)


class _Run:
    """One run of an expression. With a ``check_size`` it is training, and learns."""

    def __init__(
        self,
        expression: Expression,
        columns: Mapping[str, Any],
        check_size: Callable[[int], None] | None,
    ) -> None:
        self._expression = expression
        self._check_size = check_size
        self._rows = max((len(each) for each in columns.values() if each is not None), default=0)
        self._apply: Callable[..., Any] = (
            arithmetic.as_written if expression.as_stored else arithmetic.apply
        )
        self.learned = {} if check_size else dict(expression.learned or {})
        self.summaries: dict[tuple[int, int], Any] = {}
        self.clips: list[bool] = []  #: one for each bound that the reading of format 2 reversed
        program = expression.program
        known = expression.externals
        self.scope: dict[str, Any] = {
            "_call": self._call,
            "_chain": self._chain,
            "_apply": self._apply,
        }
        for name, at in program.columns.items():
            values = columns.get(name)
            wrap = isinstance(values, pd.Series) and not expression.as_stored
            self.scope[f"_x{at}"] = arithmetic.Values(values, copy=True) if wrap else values
        for at, (name, _) in enumerate(program.names):
            self.scope[f"_n{at}"] = known[name] if name in known else PROVIDED[name]

    def result(self) -> Any:
        """Run the whole expression."""
        text = self._expression.text
        token = arithmetic.format2_reading.set(self.clips if self._expression.as_format2 else None)
        try:
            with np.errstate(
                all="ignore"
            ):  # the callers report missing values and infinities by name
                return transforms.unwrap(eval(self._expression.program.code, self.scope))
        except (AuxTransError, Warning):
            raise
        except TooLargeError as error:
            raise FormulaError(f"{text} is too large to compute: {error}. Ask for less.") from error
        except arithmetic.MisreadError as error:
            raise FormulaError(f"In {text}, {error}.") from None
        except Exception as error:
            hint = syntax.hint_for_failure(text)
            hint = (
                hint or f"Check its arguments, and the type of {listing(self._expression.columns)}."
            )
            reason = " ".join(str(error).split())
            raise FormulaError(
                f"{text} could not be computed ({type(error).__name__}: {reason}). {hint}"
            ) from error
        finally:
            arithmetic.format2_reading.reset(token)

    def _chain(self, value: Any, *steps: Any) -> Any:
        for name, operand in zip(steps[::2], steps[1::2], strict=True):
            value = self._apply(name, value, operand)
        return value

    def _call(self, about: Any, function: Any, /, *args: Any, **options: Any) -> Any:
        index, place, looped = about
        name = None if index is None else self._expression.function_at(index)
        width = transforms.width_asked(name or "", args, options)
        if self._check_size and width > 1:
            self._check_size(width)
        if getattr(function, "__name__", "") == "round":
            digits = [*args, *options.values()][-1:] if len(args) + len(options) else []
            if any(isinstance(each, int) and abs(each) > 400 for each in digits):
                raise TooLargeError("it rounds to a huge number of digits")
        if transforms.learns(function) and index is not None and not looped:
            value, self.learned[index] = transforms.run(
                function, name, self.learned.get(index), args, options
            )
        elif any(function is f for f in _ELEMENTWISE) or (
            isinstance(function, np.ufunc) and not options
        ):
            value = arithmetic.call(function, args, self._expression.as_stored, **options)
        elif isinstance(function, np.ufunc) and name:
            raise TypeError(f"{name} takes no named arguments here")
        else:
            value = function(*args, **options)
        if self._check_size and place and self.is_summary(value):
            self.summaries[place] = value
        return value

    def is_summary(self, value: Any) -> bool:
        """Tell one value, or a few, from a value for each row."""
        if isinstance(value, pd.Series | np.ndarray | list | tuple) and np.ndim(value) == 1:
            return len(value) != self._rows and len(value) <= LONGEST_CONSTANT
        return isinstance(
            value, numbers.Number | str | np.generic | datetime.date | datetime.timedelta
        )


def unknown_column(name: str, proposed: Collection[str]) -> FormulaError:
    """Refuse a name that is not a column."""
    hint = suggestion(name, proposed) or f" It could name {listing(proposed, 8)}."
    if any(name in re.split(r"[;\t,]", column) for column in proposed):
        hint = " It is part of a longer name, so the file was probably read with the wrong sep=."
    return FormulaError(
        f"The formula names {name!r}, which is not a column of data.{hint} A name with spaces or "
        "symbols goes in backticks: `like this`."
    )
