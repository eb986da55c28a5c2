"""The plan that the lead sends, and its file. docs/sites.md lists what it holds."""

from __future__ import annotations

import functools
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Mask
from ..design import Covariates, Target, Variable, expressions_of
from ..errors import DataError, OptionError, counted, listing
from ..formula import Computed
from ..rule import disclosure
from ..storage import (
    Field,
    Format,
    NotRunnableError,
    checksum,
    rule_schema,
    sparse_vector,
    version2,
)
from .lead_figures import Bounds, Measurement

FILE = Format("auxtrans plan", "plan", 2, "Ask the lead to send it again.")
#: The most columns that a Hessian may have, which bounds the size of a reply.
MOST_COLUMNS = 300


class Request(NamedTuple):
    """What one round asks for. Its fields are those of :class:`Plan`."""

    working: Ints
    w: Floats
    signs: Floats


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What the lead asks of the sites. Get one from :func:`plan` or :func:`refine`.

    Attributes
    ----------
    formula : str
    round : int
        From 1.
    min_count : int
        The fewest patients in any group that an exact reply gives a total of.
    change : float
        After :func:`refine`, the largest change in a standardised coefficient of the direction.
    """

    formula: str
    min_count: int
    random_state: int
    lambda_pool: float | None
    flag_missing: bool
    covariates: Covariates
    target: Target
    auxiliaries: tuple[Variable, ...]
    #: Each column's mean and standard deviation, rounded, so that a site can check its units.
    #: They are NaN for an indicator, and where few of the lead's patients differ.
    centre: Floats
    spread: Floats
    working: Ints  #: the columns that get a Hessian, the most wanted first
    w: Floats  #: where the derivatives are taken, on the covariates' own scale
    signs: Floats  #: of the target and the auxiliaries; all 0 until replies have settled them
    #: The labels of each auxiliary, lowest first; none for a measurement, or if the lead lacks it.
    levels: tuple[tuple[Any, ...], ...]
    measurements: dict[str, Measurement]  #: of the data's numeric columns
    bounds: Bounds | None  #: None if the plan cannot be answered privately
    round: int = 1
    change: float = 0.0
    earlier: tuple[str, ...] = ()  #: the identifiers of the rounds before
    history: tuple[Request, ...] = ()  #: what they asked; empty in a plan from an earlier release

    @property
    def requests(self) -> tuple[Request, ...]:
        """List what each round so far has asked, as far as that is known."""
        return (*self.history, Request(self.working, self.w, self.signs))

    @property
    def outcomes(self) -> list[Variable]:
        """List the target and the auxiliaries."""
        return [self.target.variable, *self.auxiliaries]

    @property
    def expressions(self) -> list[Computed]:
        """The expressions of the covariates and the outcomes."""
        return expressions_of(self.covariates, self.outcomes)

    @property
    def columns(self) -> list[str]:
        """List the data's columns that a site may need."""
        outcome_columns = [name for outcome in self.outcomes for name in outcome.columns]
        return list(dict.fromkeys([*self.covariates.columns, *outcome_columns]))

    @functools.cached_property
    def _content(self) -> dict[str, Any]:
        """What its file holds. The identifier depends on the order of the keys."""
        shown = ~np.isnan(self.spread)
        return {
            "formula": self.formula,
            "round": self.round,
            "min_count": self.min_count,
            "random_state": self.random_state,
            "lambda_pool": self.lambda_pool,
            "flag_missing": self.flag_missing,
            "change": self.change,
            "earlier": list(self.earlier),
            "target": rule_schema.write_target(self.target, needed=True),
            "auxiliaries": [
                rule_schema.write_variable(each, needed=True) for each in self.auxiliaries
            ],
            "design": rule_schema.write_design(self.covariates),
            "centre": sparse_vector(self.centre, shown),
            "spread": sparse_vector(self.spread, shown),
            **_write_request(self.requests[-1]),
            "history": [_write_request(request) for request in self.history],
            "levels": [list(levels) for levels in self.levels],
            "measurements": {name: asdict(each) for name, each in self.measurements.items()},
            "bounds": self.bounds and self.bounds.content(),
        }

    @functools.cached_property
    def _format(self) -> Format:
        """The format that it is saved in. A loaded plan keeps its file's version."""
        return FILE

    @functools.cached_property
    def identifier(self) -> str:
        """A hash of its content, which every reply repeats."""
        return checksum(self._content)[:16]

    def __repr__(self) -> str:
        return (
            f"<Plan {self.identifier}, round {self.round}: {self.formula}; "
            f"{counted(len(self.w), 'design column')}, min_count={self.min_count}>"
        )

    def save(self, path: Any) -> None:
        """Write the plan to a JSON file, for the sites. An existing file is replaced whole."""
        self._format.write(self._content, path)


def outcome_names(plan: Plan, marked: Mask) -> tuple[str, ...]:
    """Name the plan's outcomes that are marked."""
    return tuple(plan.outcomes[j].name for j in np.flatnonzero(marked))


def _write_request(request: Request) -> dict[str, Any]:
    return {
        "working": request.working.tolist(),
        "w": sparse_vector(request.w),
        "signs": request.signs.tolist(),
    }


def _read_request(field: Field, width: int, outcomes: int) -> Request:
    signs = field["signs"].numbers(outcomes)
    working = field["working"].positions(width, increasing=False)
    field["working"].require(0 < len(working) <= MOST_COLUMNS, f"at most {MOST_COLUMNS} columns")
    field["signs"].require(np.isin(signs, (-1, 0, 1)).all(), "signs")
    return Request(working, field["w"].vector(width), signs)


def _read(field: Field) -> Plan:
    """Build a plan from a file's content, checking every field."""
    design = rule_schema.read_design(field["design"], {})
    auxiliaries = tuple(
        rule_schema.read_variable(each, {}, needed=True) for each in field["auxiliaries"].items()
    )
    size = len(design.names)
    outcomes = len(auxiliaries) + 1
    request = _read_request(field, size, outcomes)
    # Plans from earlier releases lack these keys, and "bounds".
    history = field.get("history", []).items()
    levels = field.get("levels", [[]] * len(auxiliaries)).items(len(auxiliaries))
    measurements = field.get("measurements", {}).entries()
    plan = Plan(
        formula=field["formula"].text(),
        min_count=field["min_count"].count(),
        random_state=field["random_state"].count(np.inf),
        lambda_pool=field["lambda_pool"].optional(lambda each: each.number(0)),
        flag_missing=field["flag_missing"].boolean(),
        covariates=design,
        target=rule_schema.read_target(field["target"], {}, needed=True),
        auxiliaries=auxiliaries,
        centre=field["centre"].vector(size, np.nan),
        spread=field["spread"].vector(size, np.nan),
        working=request.working,
        w=request.w,
        signs=request.signs,
        levels=tuple(each.labels() for each in levels),
        measurements={name: Measurement.read(each) for name, each in measurements.items()},
        bounds=field.get("bounds").optional(lambda each: Bounds.read(each, size, outcomes)),
        round=field["round"].count(),
        change=field["change"].number(0),
        earlier=field["earlier"].texts(),
        history=tuple(_read_request(each, size, outcomes) for each in history),
    )
    vars(plan)["_content"] = field.value  # so that its identifier is that of what was written
    return plan


def _refuse_disclosures(plan: Plan) -> None:
    """Refuse a term that has learned a value from a few of the lead's patients."""
    disclosed = disclosure.disclosures(plan.covariates, plan.expressions, plan.min_count)
    if disclosed and plan.min_count > 1:
        raise DataError(
            f"The plan would hold {'; '.join(disclosed)}, which may rest on fewer than "
            f"{plan.min_count} patients. State such values in the formula, as with the knots of "
            "rcs, the Boundary.knots of ns, the breaks of cut, or another spline's lower_bound and "
            "upper_bound. Or leave the term out."
        )


def _refuse_functions(plan: Plan) -> None:
    """Refuse a formula that calls the user's own functions."""
    functions = [
        name
        for computed in plan.expressions
        for name, value in computed.expression.externals.items()
        if callable(value)
    ]
    if functions:
        raise NotRunnableError(
            f"The formula calls {listing(functions)}, and a plan holds no code. Have every site "
            "compute that term as a column."
        )


def as_sent(plan: Plan) -> Plan:
    """Check that a plan may leave the lead, and give it as a site will read it."""
    _refuse_disclosures(plan)
    _refuse_functions(plan)
    return _read(Field(plan._content, "plan"))


def load_plan(path: Any) -> Plan:
    """Read a plan's file. It can run only what a saved rule can.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Plan
    """
    content, version = FILE.read(path)
    with FILE.checking(path):
        plan = _read(version2.marked_as_format2(content) if version == 1 else content)
    # As it was written, so that its identifier, and its meaning when saved, stay the same.
    vars(plan).update(_content=content.value, _format=replace(FILE, version=version))
    version2.warn_of_old_readings(plan.expressions, "plan")
    return plan


def as_plan(plan: Any) -> Plan:
    """Take a plan, or its file's name."""
    if isinstance(plan, Plan):
        return plan
    if not isinstance(plan, str) and not hasattr(plan, "__fspath__"):
        raise OptionError(
            f"plan, the first argument, must be a Plan or its path; got {type(plan).__name__}."
        )
    return load_plan(plan)
