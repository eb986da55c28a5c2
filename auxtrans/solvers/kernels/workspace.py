"""The arrays that the two solvers work in.

Each array that Python passes adds to the time of every call. So vectors of one length are
allocated and passed as a stack, and are given their names inside the kernel.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from .compiling import inlined
from .coordinate_descent import QuadraticModel, SupportSystem
from .group_coordinate_descent import GroupModel
from .scores import OutcomeVectors


class NewtonMove(NamedTuple):
    """The move that a full Newton step would make."""

    coef: Floats  #: in the order of the working set
    unpenalised: Floats
    eta: Floats  #: the part that is due to ``coef``


class NewtonWorkspace(NamedTuple):
    """Room for one fold's solve, which the folds use in turn."""

    eta: Floats
    gradient: Floats  #: of the loss and the ridge, in the order of the watched columns
    unpenalised_gradient: Floats
    whitened_gradient: Floats  #: ``inverse(factor) @ unpenalised_gradient``
    curvature: Floats  #: of each row, summed over the outcomes
    cross: Floats  #: for a working set that is too large for the cache
    outcome: OutcomeVectors
    model: QuadraticModel
    support: SupportSystem
    direction: NewtonMove
    spare: Floats  #: two vectors, long enough for any use, that hold nothing between steps


class NewtonStacks(NamedTuple):
    """The memory behind a :class:`NewtonWorkspace`."""

    by_row: Floats
    by_column: Floats
    by_unpenalised: Floats
    positions: Ints
    cross: Floats
    square: Floats
    spare: Floats

    @classmethod
    def empty(cls, rows: int, columns: int, unpenalised: int, capacity: int) -> "NewtonStacks":
        """Make room, with Hessians written out for up to ``capacity`` columns."""
        return cls(
            by_row=np.empty((6, rows)),
            by_column=np.zeros((8, columns)),
            by_unpenalised=np.empty((3, unpenalised)),
            positions=np.empty(capacity, np.int64),
            cross=np.empty((columns, unpenalised)),
            square=np.empty((capacity, capacity)),
            spare=np.empty((2, max(rows, columns, unpenalised))),
        )


@inlined
def newton_workspace(stacks: NewtonStacks) -> NewtonWorkspace:
    """Give each vector of the stacks its one use."""
    by_row, by_column, by_unpenalised, positions, cross, square, spare = stacks
    return NewtonWorkspace(
        eta=by_row[0],
        gradient=by_column[0],
        unpenalised_gradient=by_unpenalised[0],
        whitened_gradient=by_unpenalised[1],
        curvature=by_row[1],
        cross=cross,
        outcome=OutcomeVectors(score=by_row[2], residual=by_row[3], curvature=by_row[4]),
        model=QuadraticModel(
            coef=by_column[1],
            gradient=by_column[2],
            threshold=by_column[3],
            ridge=by_column[4],
            diagonal=by_column[5],
        ),
        support=SupportSystem(positions=positions, move=by_column[6], factor=square),
        direction=NewtonMove(coef=by_column[7], unpenalised=by_unpenalised[2], eta=by_row[5]),
        spare=spare,
    )


class GroupWorkspace(NamedTuple):
    """Room for one fold's solve, which the folds use in turn."""

    score: Floats  #: outcomes by rows
    curvature: Floats  #: likewise
    score_move: Floats  #: likewise: what a full Newton step would add
    gradient: Floats  #: of the loss, outcomes by watched columns
    watched: Ints
    working: Ints
    gathered: Floats  #: room for one outcome's values on a list of columns
    model: GroupModel


class GroupStacks(NamedTuple):
    """The memory behind a :class:`GroupWorkspace`."""

    by_outcome_and_row: Floats
    by_column_and_outcome: Floats
    by_outcome: Floats
    column_lists: Ints
    gradient: Floats
    gathered: Floats
    unpenalised_move: Floats
    weighted: Floats

    @classmethod
    def empty(cls, rows: int, columns: int, outcomes: int, unpenalised: int) -> "GroupStacks":
        """Make room."""
        return cls(
            by_outcome_and_row=np.empty((4, outcomes, rows)),
            by_column_and_outcome=np.empty((3, columns, outcomes)),
            by_outcome=np.empty((3, outcomes)),
            column_lists=np.empty((2, columns), np.int64),
            gradient=np.empty((outcomes, columns)),
            gathered=np.empty(columns),
            unpenalised_move=np.empty(unpenalised),
            weighted=np.empty(rows),
        )


@inlined
def group_workspace(stacks: GroupStacks) -> GroupWorkspace:
    """Give each array of the stacks its one use."""
    model = GroupModel(
        coef=stacks.by_column_and_outcome[0],
        unpenalised_move=stacks.unpenalised_move,
        residual=stacks.by_outcome_and_row[0],
        diagonal=stacks.by_column_and_outcome[1],
        means=stacks.by_column_and_outcome[2],
        total_curvature=stacks.by_outcome[0],
        intercept_move=stacks.by_outcome[1],
        block=stacks.by_outcome[2],
        weighted=stacks.weighted,
    )
    return GroupWorkspace(
        score=stacks.by_outcome_and_row[1],
        curvature=stacks.by_outcome_and_row[2],
        score_move=stacks.by_outcome_and_row[3],
        gradient=stacks.gradient,
        watched=stacks.column_lists[0],
        working=stacks.column_lists[1],
        gathered=stacks.gathered,
        model=model,
    )
