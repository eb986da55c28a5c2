"""Python inside a formula: which columns it reads, what else it needs, and what it learned."""

from __future__ import annotations

import ast
import builtins
import functools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import cloudpickle
import numpy as np
import pandas as pd

from ..data import precision
from ..errors import FormulaError, listing, suggestion
from . import carets, hints, python_syntax
from .backend import transforms
from .backend.transforms import Learned
from .dialect import TODAY, Dialect
from .program import Program, column_index, compiled, provided, with_first_argument
from .r_language import names as r_names
from .r_language import syntax
from .r_language.calls import RCalls
from .running import Run

#: A summary of the training rows becomes a constant with a name such as ``learned_median_1``.
_SUMMARY_PREFIX = "learned"
#: Provided functions that can give one row a value that depends on other rows.
_ACROSS_ROWS = ("lag", "isin", "digitize", "matmul", "vecdot")


@dataclass(frozen=True)
class Expression:
    """A piece of Python, bound to its columns and to the caller's functions and constants."""

    text: str
    columns: tuple[str, ...]
    externals: dict[str, Any] = field(default_factory=dict)
    #: What each transform learned, by its index in :attr:`names`; None before training.
    learned: dict[int, Learned] | None = None
    dialect: Dialect = TODAY
    #: The fewest rows behind any mean, standard deviation or quantile that it learned.
    fewest_rows: int | None = None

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
        proposed = available if proposed is None else proposed
        externals = {}
        for name, called in program.names:
            try:
                value = _look_up(name, called, context, name in program.operand_names)
            except KeyError:
                raise _unknown_name(name, called, text, proposed) from None
            if name not in provided() or value is not provided()[name]:
                externals[name] = _with_typed_decimals(value)
        for name in program.columns:
            if name not in available:
                raise unknown_column(name, proposed)
        if not program.columns:
            hint = "".join(suggestion(name, proposed) for name in externals)
            if program.names and program.names[0] == ("c", True):
                hint = " Outside I(), %in% nests terms. To test a column, write I(x %in% c(...))."
            raise FormulaError(f"{text} uses no column of data. Add its values as a column.{hint}")
        return cls(text, tuple(program.columns), externals)

    def __reduce__(self) -> tuple[Any, ...]:
        # pickle refuses lambdas and local functions, and cannot find those of __main__ again.
        packed = cloudpickle.dumps(self.externals)
        fields = (self.text, self.columns, packed, self.learned, self.dialect, self.fewest_rows)
        return _unpickle, fields

    @functools.cached_property
    def program(self) -> Program:
        """Resolve its names. Only this package should need the result."""
        return _program(self.text, self.columns)

    @functools.cached_property
    def r_calls(self) -> RCalls:
        """Find its calls of R's functions."""
        return RCalls(self.program, self.function_at)

    @property
    def code(self) -> Any:
        """Return the compiled code that a run evaluates."""
        return self.program.code

    @property
    def names(self) -> list[str]:
        """List each mention of a function or a named constant, in order."""
        return [name for name, _ in self.program.names]

    @property
    def mentioned_columns(self) -> list[str]:
        """List the columns in its text. One that only a learned summary read is not there."""
        return list(self.program.columns)

    @property
    def literals(self) -> list[Any]:
        """List the numbers and strings that are written in it."""
        return self.program.literals

    @functools.cached_property
    def guarded(self) -> set[str]:
        """Return the columns whose missing values it tests for or fills, as ``x.isna()`` does."""
        return self.program.guarded | self.r_calls.guarded

    def only_tests(self, column: str) -> bool:
        """Tell whether a column is only ever tested for being equal to constants."""
        return self.program.only_tests(column)

    @property
    def needs(self) -> list[str]:
        """List the names that only the caller can supply."""
        names = dict.fromkeys(self.names)
        return [name for name in names if name in self.externals or name not in provided()]

    @property
    def summaries(self) -> dict[str, Any]:
        """Return what it learned from the training rows as constants, such as a median."""
        pattern = rf"{_SUMMARY_PREFIX}_\w*_\d+"
        return {name: each for name, each in self.externals.items() if re.fullmatch(pattern, name)}

    def function_at(self, index: int) -> str | None:
        """Name one of its functions, unless the caller supplied it."""
        name = self.program.names[index][0]
        return None if name in self.externals else name

    @property
    def has_yet_to_learn(self) -> bool:
        """Whether it calls a transform that learns, and has seen no rows."""
        values = map(self.value_at, range(len(self.names)))
        learns = any(map(transforms.learns, values)) or self.r_calls.has(*r_names.LEARNERS)
        return self.learned is None and learns

    def value_at(self, index: int) -> Any:
        """Return the function or constant that one of its names stands for."""
        name = self.program.names[index][0]
        return self.externals[name] if name in self.externals else provided()[name]

    @property
    def transform(self) -> str | None:
        """Name the function, if this is ``function(column, ...)`` and it is not the caller's."""
        call = self.program.outer_call
        if call is None or column_index(call.args[2]) != 0:
            return None
        return self.function_at(0)

    @property
    def is_categorical_column(self) -> bool:
        """Tell whether it is its first column as a categorical, as in ``factor(x)``."""
        return self.r_calls.recode_first_column

    @property
    def relabelled(self) -> list[Any] | None:
        """List the values to which the innermost ``factor(x, labels=...)`` gave other names."""
        learned = self.learned or {}
        renamings = [learned[index] for index in sorted(learned) if "levels" in learned[index]]
        return renamings[-1]["levels"] if renamings else None

    @functools.cached_property
    def runs_callers_code(self) -> bool:
        """Tell whether it has a function of the caller's, a lambda or a loop."""
        nodes = ast.walk(self.program.tree)
        if any(isinstance(node, ast.Lambda | ast.comprehension) for node in nodes):
            return True
        return any(map(callable, self.externals.values()))

    @property
    def is_plainly_rowwise(self) -> bool:
        """Tell, without running it, that no row's value can depend on another row."""
        for node in ast.walk(self.program.tree):
            if isinstance(node, ast.Attribute | ast.Subscript | ast.Lambda | ast.comprehension):
                return False
            if isinstance(node, ast.Constant) and node.value == "matmul":  # the operator @
                return False
        return not self.r_calls.may_mix_rows and all(map(self._is_rowwise_name, self.names))

    def _is_rowwise_name(self, name: str) -> bool:
        if name in self.externals:
            return np.isscalar(self.externals[name])
        return name.split(".")[-1] not in _ACROSS_ROWS

    @functools.cached_property
    def quoted(self) -> list[str]:
        """List the strings that it mentions, in its text or through the caller's constants."""
        mentioned = list(self.literals)
        for value in self.externals.values():
            if isinstance(value, list | tuple | set | dict):
                mentioned.extend(value)
            else:
                mentioned.append(value)
        return [value for value in mentioned if isinstance(value, str)]

    def tested_values(self) -> Iterator[tuple[str, list[Any]]]:
        """Give each column that is tested for equality, with the constants it is tested against."""
        for column, tree in self.program.tests:
            code = compiled(tree)
            try:
                value = eval(code, Run(self, {}).scope)
            except Exception:  # running the whole expression reports it
                continue
            several = np.iterable(value) and not np.isscalar(value)
            values = list(value) if several else [value]
            if column in self.r_calls.matched:  # %in% does find a missing value
                values = [each for each in values if pd.isna(each) is not True]
            yield column, values

    def learn(
        self, columns: Mapping[str, pd.Series], check_size: Callable[[int], None]
    ) -> Expression:
        """Learn from these rows. Each summary of them, such as a median, becomes a constant."""
        run = Run(self, columns, check_size)
        try:
            result = run.result()
        except FormulaError:
            powers = carets.as_powers(self.text)
            if powers is None:
                raise
            return replace(self, text=powers).learn(columns, check_size)
        fewest_rows = min(run.rows_behind, default=None)
        if run.is_summary(result) or not run.summaries:
            return replace(self, learned=run.learned, fewest_rows=fewest_rows)
        frozen = self._with_constants(run.summaries)
        # The names have changed, and with them the indices under which the transforms learn.
        second_run = Run(frozen, columns, check_size)
        second_run.result()
        return replace(frozen, learned=second_run.learned, fewest_rows=fewest_rows)

    def _with_constants(self, summaries: Mapping[tuple[int, int], Any]) -> Expression:
        """Replace the call at each of these spans of the text by a named constant."""
        tree, quoted = python_syntax.parse(self.text)
        constants: dict[str, Any] = {}

        def freeze(node: ast.AST) -> ast.AST:
            span = (getattr(node, "col_offset", 0), getattr(node, "end_col_offset", 0))
            if not isinstance(node, ast.Call) or span not in summaries:
                return node
            function = getattr(node.func, "attr", getattr(node.func, "id", ""))
            name = f"{_SUMMARY_PREFIX}_{function}_{len(constants) + 1}"
            constants[name] = summaries[span]
            return ast.Name(name)

        python_syntax.substitute(tree, freeze)
        frozen = replace(self, text=python_syntax.unparse(tree, quoted))
        known = {**self.externals, **constants}
        externals = {name: known[name] for name in frozen.names if name in known}
        return replace(frozen, externals=externals)

    def coding(self) -> transforms.Coded:
        """Find the contrasts that it asks for, without computing any rows."""
        call = self.program.outer_call
        if call is None or self.function_at(0) not in ("C", "hashed"):
            return transforms.Coded(None)
        without_data = with_first_argument(call, ast.Constant(None))
        return eval(compiled(without_data), Run(self, {}).scope)

    def evaluate(self, columns: Mapping[str, Any]) -> Any:
        """Run it, replaying what it has learned."""
        return Run(self, columns).result()


@functools.lru_cache(maxsize=512)
def _program(text: str, columns: tuple[str, ...]) -> Program:
    return Program(text, frozenset(columns))


def _unpickle(
    text: str,
    columns: tuple[str, ...],
    externals: bytes,
    learned: dict[int, Learned] | None,
    dialect: Dialect,
    fewest_rows: int | None = None,
) -> Expression:
    return Expression(text, columns, cloudpickle.loads(externals), learned, dialect, fewest_rows)


def _with_typed_decimals(value: Any) -> Any:
    """Read the caller's constants as the columns are read, so that 6.1 still equals 6.1."""
    if isinstance(value, float | np.floating):
        return precision.typed_number(float(value), np.asarray(value).dtype)
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and value.ndim:
        return precision.as_typed(value.astype(float), value.dtype)
    if type(value) in (list, tuple):
        return type(value)(map(_with_typed_decimals, value))
    return value


def _provided_value(name: str, called: bool, is_operand: bool) -> Any:
    """Find a name among ours, or raise KeyError. R's must not hide a column that the data lack."""
    if name in (r_names.CONSTANTS if called else r_names.FUNCTIONS):
        raise KeyError(name)
    if name in r_names.ABBREVIATIONS and is_operand:
        raise KeyError(name)
    return provided()[name]


def _look_up(name: str, called: bool, context: Mapping[str, Any], is_operand: bool) -> Any:
    """Find a name among the caller's, NumPy's, Python's and ours, or raise KeyError."""
    root, *attributes = [name] if name in context else name.split(".")
    scopes = [context, {"np": np}]
    if name not in provided():
        scopes.append(vars(builtins))
    for scope in scopes:
        try:
            value = functools.reduce(getattr, attributes, scope[root])
        except (KeyError, AttributeError):
            continue
        if called and not callable(value):
            continue
        if name in provided() and transforms.is_formulaics(value):
            continue
        return value
    return _provided_value(name, called, is_operand)


def _unknown_name(name: str, called: bool, text: str, proposed: Collection[str]) -> FormulaError:
    """Refuse a name in the expression ``text`` that stands for nothing."""
    hint = hints.hint_for_name(name)
    if called:
        functions = provided().keys() - {*r_names.CONSTANTS, *syntax.OPERATORS}
        hint = hint or suggestion(name, sorted(functions)) or " Define it, or pass it in context=."
        return FormulaError(f"The function {name!r} in {text} is unknown.{hint}")
    if hint and not suggestion(name, proposed):
        return FormulaError(f"{name!r} in {text} is not a column.{hint}")
    return unknown_column(name, proposed)


def unknown_column(name: str, proposed: Collection[str]) -> FormulaError:
    """Refuse a name that is not a column."""
    hint = suggestion(name, proposed) or f" It could name {listing(proposed, 8)}."
    if any(name in re.split(r"[;\t,]", column) for column in proposed):
        hint = " It is part of a longer name, so the file was probably read with the wrong sep=."
    return FormulaError(
        f"The formula names {name!r}, which is not a column of data.{hint} A name with spaces or "
        "symbols goes in backticks: `like this`."
    )
