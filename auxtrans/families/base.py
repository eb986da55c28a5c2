"""What every family says about itself. Other code asks a family, and does not test which it has.

``y`` has one entry for each row. That is a number, or for an outcome of several columns, a row of
numbers. A ``score`` is the linear predictor, with any offset. ``classes`` are the user's labels
that the numbers stand for, if any.
"""

from __future__ import annotations

import abc
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ..arrays import Floats, Ints, Mask, Matrix, is_present
from ..data import Column, Remarks, column_types, fold, plausibility
from ..errors import DataError, OptionError, listing
from .baseline import Baseline
from .likelihood import Likelihood

Classes: TypeAlias = tuple[Any, ...] | None
#: By the name that ``family=`` takes, and by the name of the loss.
FAMILIES: dict[str, Family] = {}
LOSSES: dict[str, Family] = {}
#: The default of ``loss=``, which leaves every family with its own loss.
DEFAULT_LOSS = "logistic"
#: A class by one of these names only says that its column's name holds.
_AFFIRMATIONS = {"1", "true", "yes", "y"}


@dataclass(frozen=True)
class Family(abc.ABC):
    """A kind of target, with its loss.

    A subclass must give every abstract method, and every attribute that has no value here. The
    other defaults hold for any numeric target, or else refuse by name.
    """

    name: ClassVar[str]
    loss_name: ClassVar[str]
    #: The target's columns: one, or for instance a status and a time.
    columns: ClassVar[int] = 1
    #: Its branch in ``solvers/kernels/losses.py``. With none, cvxpy solves its problems.
    kernel: ClassVar[str | None] = None

    # Traits, for the few steps that differ in kind. Prefer a method to a new test of these.

    has_classes: ClassVar[bool] = False
    has_likelihood: ClassVar[bool] = True  #: the score stands for a mean, such as a risk
    smooth: ClassVar[bool] = True  #: the loss has a gradient everywhere
    additive: ClassVar[bool] = False  #: the score is on the target's own scale
    #: Without one, the rows share a baseline that absorbs any constant; see ``likelihood.py``.
    has_intercept: ClassVar[bool] = True

    # Reading the target.

    def learn_classes(self, columns: Sequence[Column], positive: Any, remarks: Remarks) -> Classes:
        """Check the training values. Return the negative and the positive class, if any."""
        name = columns[0].name
        y = self.read(columns, None)
        seen = self.observed(y[is_present(y)])
        if not len(seen) or np.ptp(seen) == 0:
            held = f"only the value {seen[0]:g}" if len(seen) else "no values"
            raise DataError(
                f"The target {name!r} has {held} in the rows that can be used. Check its coding, "
                "subset=, and missing values in the covariates."
            )
        self.check_values(name, y, remarks)
        return None

    def classes_again(self, columns: Sequence[Column], known: Classes, remarks: Remarks) -> Classes:
        """Check a part of the training values, whose classes are those ``known`` from all."""
        return self.learn_classes(columns, known[1] if known else None, remarks)

    def rows_of_named_classes(self, columns: Sequence[Column], classes: Classes) -> dict[int, int]:
        """Count, by position, the rows of each class that a file names although it may be rare."""
        return {}

    def for_classes(self, classes: Classes) -> Family:
        """Return the form of the family that a target with these classes needs."""
        return self

    def read(self, columns: Sequence[Column], classes: Classes) -> Floats:
        """Turn the target's columns into ``y``, with NaN for a missing value."""
        numbers = [column_types.outcome_numbers(column) for column in columns]
        return numbers[0] if len(numbers) == 1 else np.column_stack(numbers)

    def as_given(self, y: Floats, classes: Classes) -> Any:
        """Undo :meth:`read`."""
        return y

    def observed(self, y: Floats) -> Floats:
        """Return the number that a mean predicts: the target, or its first column."""
        return y if self.columns == 1 else y[..., 0]

    def distinguishing(self, y: Floats) -> Floats:
        """Return a number for each row, which is constant only if the target tells nothing."""
        return self.observed(y)

    def with_strata(self, y: Floats, strata: Ints) -> Floats:
        """Write into ``y`` each row's stratum. A negative one makes the target missing."""
        raise self._lacks("strata")

    def stratum_of(self, y: Floats) -> Ints:
        """Undo :meth:`with_strata`."""
        return np.zeros(len(y), int)

    def check_values(self, name: str, y: Floats, remarks: Remarks) -> None:
        """Warn of doubtful values of the target, in training rows or in new ones."""
        seen = self.observed(y[is_present(y)])
        plausibility.warn_of_missing_codes([name], seen[:, None], remarks)

    def check_offset(self, name: str, offset: Floats, y: Floats | None, remarks: Remarks) -> None:
        """Warn of an offset that is not on the score's scale. The target may help to tell."""
        return

    def check_leaks(
        self, name: str, y: Floats, x: Matrix, swept: dict[int, str], remarks: Remarks
    ) -> None:
        """Warn if a design column that ``.`` swept in seems to be computed from the target."""
        return

    def check_positive(self, positive: Any) -> None:
        """Refuse ``positive=`` where it means nothing."""
        if positive is not None:
            raise OptionError(
                f"positive names a class, and family={self.name!r} has none. Leave it out."
            )

    def accepts(self, classes: Sequence[Any]) -> bool:
        """Tell whether a file may give the target these classes."""
        return not classes

    def accepts_baseline(self, baseline: Baseline, classes: Classes, strata: int) -> bool:
        """Tell whether a file may give a rule this baseline, for so many strata."""
        return not baseline.curves and not baseline.rare and strata == 1

    def with_loss(self, loss: str) -> Family:
        """Return the family that the option ``loss=`` asks for."""
        if loss != DEFAULT_LOSS:
            raise OptionError(
                f"loss is for a binary target, not family={self.name!r}. Leave it out."
            )
        return self

    # The loss.

    @abc.abstractmethod
    def loss(self, y: Floats, score: Floats) -> Floats:
        """Return each row's loss. It must be finite at ``y = 0``, which a missing target gets."""

    @abc.abstractmethod
    def gradient(self, y: Floats, score: Floats) -> Floats:
        """Differentiate the loss with respect to the score."""

    @abc.abstractmethod
    def convex_loss(self, cp: Any, y: Floats, score: Any) -> Any:
        """State the loss in cvxpy. That comes as ``cp``, because it is slow to import."""

    def curvature(self, y: Floats, score: Floats) -> Floats:
        """Return the loss's expected second derivative, which is the working weight of a GLM."""
        raise self._lacks("curvature")

    def likelihood(self, y: Floats, weights: Floats) -> Likelihood:
        """Return the loss of these rows together. Code that serves every family goes through it."""
        return Likelihood(self, y, weights)

    def saturated_loss(self, y: Floats) -> Floats:
        """Return the least loss that each row could have."""
        return np.zeros(len(y))

    def deviance(self, y: Floats, score: Floats) -> Floats:
        """Return each row's deviance."""
        return 2 * (self.loss(y, score) - self.saturated_loss(y))

    def score_scale(self, y: Floats, known: Floats | float = 0.0) -> float:
        """Return the size of the score beyond its ``known`` part. Tolerances are shares of it."""
        return 1.0

    def gradient_scale(self, y: Floats, known: Floats | float = 0.0) -> float:
        """Return the size of the loss's gradient, likewise."""
        return self.score_scale(y, known)

    @property
    def likelihood_family(self) -> Family:
        """The family whose likelihood stands in for this loss, where one is needed."""
        return self

    # The link, the offset and the intercepts.

    #: The least and the greatest mean, where the link bounds it on both sides.
    mean_range: ClassVar[tuple[float, float]] = (-np.inf, np.inf)

    def mean(self, score: Floats) -> Floats:
        """Return the expected target."""
        raise self._lacks("mean")

    def link(self, mean: Any) -> Any:
        """Return the score that has this mean."""
        raise self._lacks("link")

    @abc.abstractmethod
    def per_offset(self, y: Floats, offset: Floats) -> Floats:
        """Return one number for each row: the target, allowing for its offset, such as a rate."""

    def take_off(self, y: Floats, known: Any) -> tuple[Floats, Any]:
        """Move a known part of the score into the target, if the loss allows; return both."""
        return y, known

    def log_offsets(self, offset: Floats) -> Floats | None:
        """Return the offsets if they are logarithms, which new rows may have forgotten to take."""
        return None

    def first_intercept(self, y: Floats, weights: Floats, offset: Floats | float) -> float:
        """Choose the intercept from which Newton's method starts."""
        return 0.0

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        """Approximate the intercept of a model with no covariates. ``weights`` sum to 1."""
        return float(self.link(weights @ self.per_offset(y, offset)))

    def baseline(
        self, intercept: float, y: Floats, score: Floats, weights: Floats, classes: Classes
    ) -> Baseline:
        """Complete a fitted intercept with any further intercepts, or a curve over time."""
        return Baseline(intercept)

    def rows_behind_baseline(self, y: Floats, classes: Classes) -> list[Mask]:
        """Mark the rows whose number each stratum's curve, or each level's cut, would give away."""
        return []

    # Unpenalised regression, and inference.

    #: The most that one Newton step may move a score, since the curvature changes on the way.
    longest_step: ClassVar[float] = 2.0

    #: Its standard errors are sandwich estimates even for independent rows of equal weight.
    needs_sandwich: ClassVar[bool] = False

    def firth_terms(self, score: Floats) -> tuple[Floats, Floats] | None:
        """Return what a unit of leverage adds to a residual and to a curvature, in Firth's fit.

        None means that the estimates are left as they are.
        """
        return None

    def separates(self, columns: Floats, y: Floats) -> Mask:
        """Mark the ``columns`` (each a row) whose coefficient, beside an intercept, is infinite."""
        return np.zeros(len(columns), bool)

    def is_saturated(self, score: Floats) -> bool:
        """Tell whether fitted means have reached their limits, where any gradient vanishes."""
        return False

    def dispersion(self, pearson: float, rows: int) -> float:
        """Return the factor on model-based variances, given Pearson's estimate of it."""
        return max(pearson, 1e-300)

    def degrees_of_freedom(self, residual: int) -> float:
        """Return those of a t statistic, given the ``residual`` ones; infinity for a normal."""
        return residual

    def model_covariance(self, inverse: Floats, residual: Floats, freedom: int) -> Floats | None:
        """Return a regression's model-based covariance on held-out rows; None for a sandwich."""
        return None

    # Splitting the rows.

    def informative_rows(self, y: Floats) -> list[Mask]:
        """Mark each kind of row that every fold must be trained on."""
        values = self.observed(y)
        return [values != np.median(values)] if len(values) else [np.zeros(0, bool)]

    def information(self, y: Floats, groups: Ints | None = None) -> int:
        """Count the rows, or groups, that limit how far the target can be split."""
        kinds = self.informative_rows(y)
        if groups is None:
            return min(int(kind.sum()) for kind in kinds)
        return min(len(np.unique(groups[kind])) for kind in kinds)

    def strata(self, y: Floats, quartile: Floats) -> Ints:
        """Label what folds are balanced on. ``quartile`` is NaN in a row that has no target."""
        return np.nan_to_num(quartile, nan=float(np.nanmin(quartile)) - 1).astype(int)

    # Borrowing from the auxiliaries.

    #: How auxiliaries get the target's own scale, as some of the paper's comparators need: they
    #: are "cut" or "rescaled". With None, those methods refuse the family.
    common_scale: ClassVar[str | None] = None

    @property
    def indicator_family(self) -> Family:
        """The family of the pooled outcomes, once they are cut into indicators."""
        return FAMILIES["binomial"]

    def indicators(self, y: Floats, weights: Floats) -> tuple[Floats, Floats] | None:
        """Return cuts of its own, and their indicators with NaN for unknown; None for quartiles."""
        return None

    def pooled_offset(self, offset: Floats) -> Floats:
        """Return the offset of the target's indicators. They were cut allowing for it."""
        return np.zeros(len(offset))

    def variance_stabilised(self, y: Floats, offset: Floats) -> Floats:
        """Transform the target so that least squares suits it."""
        return self.per_offset(y, offset)

    def standardised(self, y: Floats, offset: Floats) -> Floats:
        """Give the stabilised target a mean of 0 and a standard deviation of 1."""
        values = self.variance_stabilised(y, offset)
        return (values - values.mean()) / (values.std() or 1)

    def latent_sd(self, y: Floats, offset: Floats) -> float:
        """Return the standard deviation of the latent response, on the link scale."""
        raise self._lacks("latent response")

    def sd_to_link(self, y: Floats, offset: Floats) -> float:
        """Return what one unit of the :meth:`standardised` target is on the link scale."""
        return self.latent_sd(y, offset)

    @property
    def working_family(self) -> Family:
        """The family in which the target is regressed on the auxiliaries."""
        return FAMILIES["gaussian"]

    def working_response(self, y: Floats, offset: Floats) -> tuple[Floats, float]:
        """Return the response of that regression, and a latent standard deviation on its scale."""
        return self.standardised(y, offset), 1.0

    def expected_latent(self, predicted: Floats, response: Floats) -> Floats:
        """Estimate the latent response from what the auxiliaries predict and from the target."""
        return (predicted + response) / 2

    def largest_se(self, difference: Floats, losses: Floats, y: Floats, weights: Floats) -> Floats:
        """Bound the standard errors of differences from the best rule's held-out ``losses``."""
        return np.full(len(difference), np.inf)

    # Predictions, and what judges them.

    #: Names in ``validation/measures.py``: for ``evaluate``, ``validate`` and ``compare``.
    evaluated: ClassVar[tuple[str, ...]]
    validated: ClassVar[tuple[str, ...]]
    compared: ClassVar[tuple[str, ...]]
    #: Those among them that this loss leaves undefined.
    undefined: ClassVar[tuple[str, ...]] = ()
    #: The report's plots of a validation, by their names in ``report/sections/figures.py``.
    plots: ClassVar[tuple[str, ...]] = ("calibration", "selection", "movement")

    def predict(self, score: Floats, baseline: Baseline, classes: Classes) -> Floats | pd.DataFrame:
        """Return what ``predict`` gives by default. A frame has a column for each point."""
        return self.mean(score)

    def read_times(self, times: Any, baseline: Baseline) -> Floats | None:
        """Check the ``times`` at which risks are wanted, or choose some; None if it has no time."""
        self._refuse_time("times", times)
        return None

    def read_horizon(self, horizon: Any, y: Floats, baseline: Baseline) -> float | None:
        """Check the time at which these rows are to judge a rule, or choose one; likewise."""
        self._refuse_time("horizon", horizon)
        return None

    def _refuse_time(self, argument: str, given: Any) -> None:
        if given is not None:
            raise OptionError(
                f"{argument} is for a target such as Surv(time, event), and this rule has "
                f"family={self.name!r}. Leave it out."
            )

    def forecast(
        self, score: Floats, strata: Ints, baseline: Baseline, horizon: float | None
    ) -> Floats:
        """Return the predictions that a validation judges."""
        return self.mean(score)

    def summed_up(self, forecast: Floats) -> Floats:
        """Return one number for each row's forecast."""
        return forecast

    def forecast_loss(self, y: Floats, score: Floats, forecast: Floats | None) -> Floats:
        """Return each row's loss under a rule that is given whole, with its own baseline."""
        return self.loss(y, score)

    def pair_order(self, y: Floats) -> tuple[Floats, Mask]:
        """Say which of two rows should have the higher score, for a concordance.

        It is the one that is earlier in the order, provided that it is marked.
        """
        return -self.observed(y), np.ones(len(y), bool)

    def require_means(self, subject: str, remedy: str) -> None:
        """Refuse what needs a likelihood, if the loss is not one."""
        return

    def require_classes(self, subject: str, remedy: str) -> None:
        """Refuse what needs two classes, if the target does not have them."""
        raise OptionError(
            f"{subject} a binary target, and this rule has family={self.name!r}. {remedy}"
        )

    def events(self, y: Floats) -> int | None:
        """Count the events, if the target has such a thing."""
        return None

    def most_events(self, patients: int) -> int | None:
        """Return the most events that so many patients can have, if there is a limit."""
        return None

    @property
    def has_an_event(self) -> bool:
        """Whether each patient either has the event or does not."""
        return self.most_events(1) is not None

    def disclosed_rows(self, y: Floats) -> list[Mask]:
        """Mark each kind of patient whose number a table of patients and events gives away."""
        return [np.ones(len(y), bool)]

    # Words.

    title: ClassVar[str]  #: as in "Debiased Logistic Estimates"
    model: ClassVar[str]  #: as in "We fitted a logistic regression rule"
    coefficients: ClassVar[str]  #: what its coefficients are; "" if they have no meaning
    ratio: ClassVar[str | None] = None  #: what their exponential is
    ratio_prefix: ClassVar[str] = ""  #: what a paper must put before that name
    mean_name: ClassVar[str] = "mean"
    #: The mean as a function of the score: in text, in LaTeX, and as a tree of the operations in
    #: ``report/calculator/calculator.js``.
    mean_text: ClassVar[str]
    mean_latex: ClassVar[str]
    mean_tree: ClassVar[tuple[Any, ...]]
    #: Where the :meth:`informative_rows` are, as in "has only 3 rows unlike the rest".
    scarce_rows: ClassVar[str] = "unlike the rest"
    why_few_folds: ClassVar[str] = "Few rows tell of the target"
    #: What a column :meth:`separates`, and why a coefficient may be left open in some rows.
    separated: ClassVar[str] = "the target's values"
    why_undetermined: ClassVar[str] = "is redundant"

    def summary_line(self, classes: Classes) -> tuple[str, str]:
        """Say in a summary's header what kind of target it is."""
        return "Family:", self.name

    def class_facts(self, classes: Classes) -> dict[str, str]:
        """Say in a report what the classes are."""
        return {}

    def event_name(self, name: str, classes: Classes) -> str:
        """Name the event, given the name of the column that records it."""
        assert classes is not None
        event = classes[1]
        return name if fold(str(event)) in _AFFIRMATIONS else f"{name}: {event}"

    def quantity(self, name: str, classes: Classes) -> str:
        """Name what the mean is a mean of."""
        return name

    def events_clause(self, events: str, classes: Classes) -> str:
        """Continue "We fitted it to 200 patients" with their ``events``."""
        return f", who had {events} events in all"

    def dispersion_notes(self, dispersion: float) -> list[str]:
        """Say what a reader should know of model-based standard errors."""
        return []

    def prediction_title(self, name: str, classes: Classes) -> str:
        """Name the prediction."""
        return f"Expected {name}"

    def prediction_equation(
        self,
        name: str,
        classes: Classes,
        as_text: Callable[[str], str],
        latex: bool,
        event: str | None = None,
    ) -> str:
        """Write how the score becomes a prediction. ``as_text`` escapes the user's words.

        ``event`` is a reader's name for the event, if the target has one.
        """
        return self._equation(as_text(self.prediction_title(name, classes)), latex)

    def calculator(self, classes: Classes) -> dict[str, Any]:
        """Tell the report's calculator how to compute the prediction, and how to show it."""
        return {"tree": self.mean_tree, "shown": "number"}

    def _equation(self, left: str, latex: bool) -> str:
        return f"{left} ={{}}& {self.mean_latex}" if latex else f"{left} = {self.mean_text}"

    def _lacks(self, what: str) -> OptionError:
        return OptionError(
            f"family={self.name!r} with the loss {self.loss_name!r} has no {what}, which this "
            "needs. Use another family or loss."
        )


class KnownDispersion(Family):
    """A family whose likelihood fixes the variance, so that none is estimated."""

    def dispersion(self, pearson: float, rows: int) -> float:
        return 1.0

    def degrees_of_freedom(self, residual: int) -> float:
        return np.inf

    def model_covariance(self, inverse: Floats, residual: Floats, freedom: int) -> Floats | None:
        return inverse


F = TypeVar("F", bound=type[Family])


def register(kind: F) -> F:
    """Make a family known, once it is complete. The first of a name is what ``family=`` gives."""
    if absent := [name for name in Family.__annotations__ if not hasattr(kind, name)]:
        raise TypeError(f"The family {kind.__name__} must set {listing(absent, 20)}.")
    if kind.loss_name in LOSSES:
        raise TypeError(f"The loss {kind.loss_name!r} is taken. Give {kind.__name__} another name.")
    family = kind()
    FAMILIES.setdefault(family.name, family)
    LOSSES[family.loss_name] = family
    return kind
