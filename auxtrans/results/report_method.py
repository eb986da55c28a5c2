"""Writing a page about a rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..data import as_path
from ..errors import AuxTransError, OptionError, collected_warnings
from ..report import Inference, page
from ..rule import FEWEST_ROWS, limiting_counts_to
from ..validation import Stability, Validation
from .confidence_intervals import DebiasedResults
from .inference_methods import Inferring

#: With more design columns than this, the report estimates no effects unless it is given them.
_MOST_COLUMNS = 60


class Reporting(Inferring):
    """The report."""

    def _usual_estimates(self) -> DebiasedResults | None:
        """Estimate every column, if they are few enough that none has to be chosen."""
        is_possible = self._training is not None and self._rule.family.coefficients
        if not is_possible or len(self._rule.names) > _MOST_COLUMNS or self.method == "updated":
            return None
        with collected_warnings():  # the table says which covariates have no estimate
            try:
                return self.debiased(progress=False)
            except AuxTransError:  # as with too few groups; the page says how to add them
                return None

    def _inference(self, debiased: Any) -> Inference | None:
        if debiased is None:
            debiased = self._usual_estimates()
        if debiased is None or debiased is False:
            return None
        self._rows_for("A report with debiased=")
        if not isinstance(debiased, DebiasedResults) or debiased._record.rule is not self._rule:
            raise OptionError("debiased must be what this rule's own debiased() returns, or False.")
        return Inference(debiased._by_covariate, debiased._cautions())

    def _check_stability(self, stability: Any) -> None:
        is_own = isinstance(stability, Stability) and stability._rule is self._rule
        if stability is not None and not (is_own and stability.draws):
            raise OptionError(
                "stability must be what this rule's own stability() returns. That of a validation "
                "understates how much the rule varies."
            )

    def report(
        self,
        path: Any,
        validation: Validation | Mapping[str, Validation] | None = None,
        title: str | None = None,
        min_count: int = FEWEST_ROWS,
        *,
        debiased: Any = None,
        stability: Stability | None = None,
        figures: Any = True,
    ) -> None:
        """Write one HTML page that is the draft of a paper, for co-authors who have no Python.

        It has the methods, the flow of patients, Table 1, the sample size, the rule, the effects,
        the validations, what borrowing gained, and a calculator. It loads nothing from outside, and
        holds no training rows and no statistic of fewer than ``min_count`` of them. Where the rule
        itself needs one, a :class:`DisclosureWarning` says which.

        Parameters
        ----------
        path : str or Path
            An existing file is replaced whole, or not at all.
        validation : Validation or dict, optional
            What this rule's :meth:`validate` returned, or several of those by name. Without it none
            is run, and the page says that the rule has not been validated.
        title : str, optional
            By default, "A prediction rule for" and the target.
        min_count : int
            The least count that is shown. 1 withholds nothing, and is for public data.
        debiased : DebiasedResults or False, optional
            The estimates for the table of effects, as from ``debiased(imputations=20)``. By default
            they are made here, if there are at most 60 design columns.
        stability : Stability, optional
            What :meth:`stability` returned.
        figures : bool, str or Path
            A folder gets each figure as a PDF and a PNG file too. False draws none. They need
            matplotlib.
        """
        if title is not None and not isinstance(title, str):
            raise OptionError(f"title must be text; got {title!r}.")
        self._check_stability(stability)
        file = as_path(path)
        with limiting_counts_to(min_count):
            material = page.gather(
                self._with_signs(),
                self._training,
                validation=validation,
                stability=stability,
                figures=figures,
            )
            # The estimates are slow, so they wait until every argument has been checked.
            page.write(replace(material, inference=self._inference(debiased)), file, title)
