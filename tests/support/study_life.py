"""A rule's whole life, on a generated study. Each step must give finite numbers, or be refused."""

import re
import tempfile
import traceback
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib import pyplot
from numpy.testing import assert_allclose
from scipy import sparse
from study_generator import chance, pick

import auxtrans
from auxtrans import sites

#: Small samples meet levels that training never saw.
UNSEEN = {"unseen": "commonest"}
#: How the package refuses to build a rule of NaN. A note about a failed refit would quote it.
NOT_FINITE = "not finite"
#: The studies are valid, so only a lack of data is a reason to refuse one. Any other is a fault.
LACK_OF_DATA = re.compile(
    "too few events|Only one (row|group) of a class|has only one class|has only the value"
    "|does not vary|has no slope|each arm needs|This site cannot reply"
    "|positive must be one of the values|refits failed: In relevel.* no row has the level"
    "|has a predicted risk by then|refits failed: In rcs.* too few different values"
    "|needs a rule that uses some covariate|one score, so it has no|interact, and would need"
    "|too few for cluster-robust standard errors"
)


def finite(values):
    assert np.isfinite(np.asarray(values, float)).all(), f"not finite:\n{values}"


def finite_or_undefined(table, undefined):
    """Require finite estimates, but for the measures that may be ``undefined``."""
    assert not np.isinf(np.asarray(table, float)).any(), f"infinite:\n{table}"
    estimates = table if table.ndim == 1 else table["estimate"]
    finite(estimates.drop(undefined, errors="ignore"))


def readable(text):
    text = str(text)
    found = re.search(rf"\b(nan|inf|{NOT_FINITE})\b", text)
    assert not found, f"prints {text[max(found.start() - 60, 0) : found.end() + 20]!r}"


def undefined_measures(observed):
    """List what may be undefined: a slope for a constant score, and more for a constant target."""
    if observed.nunique() > 1:
        return ["calibration_slope"]
    return ["calibration_slope", "calibration_intercept", "auc", "concordance", "r2", "d2"]


@dataclass
class Life:
    """What happened to one study."""

    study: object
    folder: Path
    res: object = None
    validation: object = None
    done: list = field(default_factory=list)
    refusals: dict = field(default_factory=dict)
    faults: dict = field(default_factory=dict)

    def attempt(self, step):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", auxtrans.AuxTransWarning)
            try:
                step(self)
            except auxtrans.AuxTransError as error:
                record = self.refusals if LACK_OF_DATA.search(str(error)) else self.faults
                record[step.__name__] = str(error)
            except Exception:
                self.faults[step.__name__] = traceback.format_exc()
            else:
                self.done.append(step.__name__)

    def reloaded(self, rule):
        rule.save(self.folder / "rule.json")
        return auxtrans.load(self.folder / "rule.json")

    @property
    def complete(self):
        """Mark the new patients who have every covariate."""
        return self.study.new[["x0", "age", "ward"]].notna().all(axis=1)

    def check_rule(self, res):
        """Require a finite rule that predicts the same once it has been saved."""
        finite(res.params)
        readable(res.summary())
        score = res.predict(self.study.new, "linear", **UNSEEN)
        finite(score[self.complete])
        if self.study.reading.get("missing") == "regress":
            finite(score)
        loaded = self.reloaded(res)
        try:
            again = loaded.predict(self.study.new, "linear", **UNSEEN)
        except auxtrans.AuxTransError as error:
            raise AssertionError("the loaded rule refuses what the fitted one takes") from error
        assert_allclose(again, score, rtol=1e-9, atol=1e-12)
        if res.baseline is not None:
            risks = [
                each.predict(self.study.new, **UNSEEN)[self.complete] for each in (res, loaded)
            ]
            assert_allclose(*risks, rtol=1e-9, atol=1e-12)
            assert not ((risks[0] < 0) | (risks[0] > 1)).any(axis=None)
        return loaded


def fit(life):
    study = life.study
    options = {**study.reading, **study.fitting}
    res = auxtrans.fit(study.formula, study.data, random_state=study.seed, n_jobs=1, **options)
    finite(res.params)
    life.res = res


def predict(life):
    res, new = life.res, life.study.new
    score = res.predict(new, "linear", **UNSEEN)[life.complete]
    finite(score)
    finite(res.fittedvalues)
    terms = res.predict(new, "terms", **UNSEEN)[life.complete]
    assert_allclose(terms.sum(axis=1), score, atol=1e-8 * (1 + terms.abs().max().max()))
    if "hinge" not in res.loss and "strata(" not in life.study.formula:  # whose follow-up may end
        finite(res.predict(new, **UNSEEN)[life.complete])
    if res.family == "ordinal":
        assert_allclose(res.predict(new, **UNSEEN)[life.complete].sum(axis=1), 1)
    if res.family == "cox":
        assert not (np.diff(res.predict(new, **UNSEEN)[life.complete]) < 0).any()
    if res.family in ("binomial", "ordinal"):
        classes = res.predict(new, "class", **UNSEEN)[life.complete]
        assert classes.isin(life.study.population.classes).all()


def evaluate(life):
    new = life.study.new[life.complete]
    observed = new["y"]
    if "positive" in life.study.reading:  # a competing event is not the event
        observed = observed == life.study.reading["positive"]
    undefined = undefined_measures(observed) + ["log_loss", "brier"] * ("hinge" in life.res.loss)
    finite_or_undefined(life.res.evaluate(new, **UNSEEN), undefined)


def summary(life):
    readable(life.res.summary())
    readable(life.res.summary(max_rows=None).as_latex())
    finite(life.res.tidy().iloc[1:, 1:])


def equation(life):
    readable(life.res.equation())
    readable(life.res.equation("latex"))


def save_and_load(life):
    loaded = life.check_rule(life.res)
    assert loaded.equation() == life.res.equation()
    life.check_rule(loaded)


def _check_validation(found):
    observed = found.predictions["observed"]
    finite(found.predictions["linear"])
    undefined = undefined_measures(observed)
    if found.predictions.groupby("fold")["observed"].nunique().max() < 2:
        undefined += ["auc", "concordance"]  # they compare only the patients of one fold
    if found.horizon is not None:
        ended = found.predictions["time"] <= found.horizon
        has_risk = found.predictions["predicted"].notna()
        by_horizon = observed.where(ended, 0)[has_risk & (~ended | (observed > 0))]
        folds = found.predictions["fold"][by_horizon.index]
        if not by_horizon.groupby(folds).nunique().max() > 1:
            undefined += ["auc", "calibration_intercept"]
        finite(found.kaplan_meier()["at_risk"])
    finite_or_undefined(found.table(overall=True), undefined)
    assert not np.isinf(found.table().to_numpy()).any()
    readable(found)


def validate(life):
    rng = life.study.rng("validate")
    scheme = {"leave_out": "hospital"} if chance(rng, 0.2) else {"folds": 3, "repeats": 1}
    found = life.res.validate(**scheme, by=pick(rng, [None, None, "smoker", "ward"]), n_jobs=1)
    _check_validation(found)
    finite(found.stability.terms)
    if "leave_out" in scheme:
        pooled = found.heterogeneity()
        assert not np.isinf(pooled[["estimate", "i2", "tau"]]).any(axis=None)
        assert found.nobs < 60 or pooled["estimate"].notna().any()
    if chance(rng, 0.3):
        assert not (found.versus(found).abs() > 1e-9).any(axis=None)
    if chance(rng, 0.15):
        stability = life.res.stability(4, n_jobs=1)
        finite(stability.terms)
        readable(stability)
    if life.res.family == "ordinal":
        assert not np.isinf(found.cuts().to_numpy()).any()
    if life.res.loss in ("logistic", "cox", "fine_gray"):
        finite(found.net_benefit())
        finite(found.thresholds()[["sensitivity", "specificity", "flagged"]])
    if "hinge" not in life.res.loss:
        finite(found.calibration_curve())
    life.validation = found


def validate_on_new_rows(life):
    _check_validation(life.reloaded(life.res).validate(life.study.new, **UNSEEN))


def update(life):
    rng = life.study.rng("update")
    res = life.reloaded(life.res) if chance(rng, 0.5) else life.res
    which = pick(rng, ["intercept", "slope", "coefficients"])
    updated = res.update(life.study.new, which, **UNSEEN)
    life.check_rule(updated)
    if chance(rng, 0.3):
        _check_validation(updated.validate(folds=3, repeats=1, n_jobs=1))


def sparse_design(life):
    """Fit, update and debias a sparse design, which must do as its dense twin does."""
    study = life.study
    if not (study.has_plain_outcomes and chance(study.rng("sparse"), 0.3)):
        return
    data = study.data.dropna(subset=["y", "x0"])
    dense = data.filter(regex=r"^x\d|^rare").to_numpy(float)
    dense = dense * (dense > 0.5)
    rng = study.rng("sparse update")
    which = pick(rng, ["intercept", "slope", "coefficients"])
    penalty = pick(rng, [0.03, 1e6])  # fixed, since rounding may tip a flat curve either way
    scores = []
    for x in (dense, sparse.csc_array(dense)):
        model = auxtrans.AuxTransfer(data["y"], x, family=study.population.family)
        res = model.fit("target_only", lambda_cal=penalty, random_state=study.seed, n_jobs=1)
        finite(res.debiased(n_jobs=1).bse.dropna())
        finite(res.update(x, which, endog=data["y"]).predict(x, "linear"))
        scores.append(res.predict(x, "linear"))
    assert_allclose(*scores, atol=1e-3 * np.abs(scores[0]).max())


def debiased(life):
    may_use_source = bool(life.res.nobs_source) and life.res.baseline is None
    use_source = may_use_source and chance(life.study.rng("debiased"), 0.5)
    terms = list(life.res.params.index[:8])
    reading = life.study.reading
    fills = reading.get("missing") or reading.get("flag_missing")
    imputations = 2 if fills and chance(life.study.rng("imputations"), 0.6) else None
    found = life.res.debiased(terms, use_source, imputations=imputations, n_jobs=1)
    estimated = found.params.index.difference(found.reasons.index)
    finite(found.conf_int().loc[estimated])
    finite(found.pvalues[estimated])
    readable(found.summary(adjust="fdr_bh"))  # statsmodels takes a fifth of a second over Holm's
    tests = found.anova()
    finite(tests.loc[tests["df"] > 0, ["chi2", "pvalue"]])
    if life.res.family == "cox":
        check = life.res.check_proportional_hazards()
        finite(check[check["df"] > 0])


def table_one(life):
    rng = life.study.rng("table_one")
    other = life.study.new if chance(rng, 0.3) else None
    table = life.res.table_one(pick(rng, [None, "ward"]), other, min_count=pick(rng, [1, 5]))
    readable(table.drop(columns="SMD", errors="ignore").to_csv())


def bedside(life):
    if ".dt." in life.study.formula:  # a card has no dates
        return
    card = life.res.points()
    finite(card.cost[["mean_change", "largest_change"]])
    readable(card)
    if chance(life.study.rng("nomogram"), 0.08):
        pyplot.close(life.res.plot_nomogram().figure)


def report(life):
    # Drawing takes longer than all the other steps together.
    drawn = chance(life.study.rng("report"), 0.12)
    life.res.report(life.folder / "report.html", life.validation, figures=drawn)
    page = (life.folder / "report.html").read_text(encoding="utf-8")
    readable(re.sub(r"<(script|style).*?</\1>|<[^>]*>", " ", page, flags=re.S))


def compare(life):
    study = life.study
    options = {**study.reading, **study.fitting}
    methods = [options.pop("method")]
    options.pop("split", None)
    found = auxtrans.compare(
        study.formula, study.data, methods, splits=2, random_state=study.seed, n_jobs=1, **options
    )
    assert not np.isinf(found.scores.iloc[:, 2:].to_numpy(float)).any()
    readable(found)


def borrow_from_sites(life):
    study, rng = life.study, life.study.rng("sites")
    taken = ("family", "missing", "flag_missing", "positive")
    options = {name: study.reading[name] for name in taken if name in study.reading}
    penalty = pick(rng, [None, None, 0.05])
    # A spline's boundary knots are patients' values, which a plan may not hold.
    least = 1 if re.search(r"\b(bs|cr|ns|rcs)\(", study.formula) else 5
    plan = sites.plan(study.formula, study.data, least, study.seed, lambda_pool=penalty, **options)
    hospitals = [study.population.draw(pick(rng, [40, 150]), rng) for _ in range(2)]

    ways = [{}, {}]
    for at, way in enumerate(ways):
        if chance(rng, 0.3):
            way["epsilon"] = pick(rng, [0.05, 4, 50])
        if chance(rng, 0.3):
            way["id"] = "patient"
            visits = rng.integers(len(hospitals[at]), size=2 * len(hospitals[at]))
            hospitals[at] = hospitals[at].iloc[visits].assign(patient=visits)

    def replies(plan):
        by_site = enumerate(zip(hospitals, ways, strict=True))
        return [sites.reply(plan, rows, f"site {at}", **way) for at, (rows, way) in by_site]

    if chance(rng, 0.3):
        plan = sites.refine(plan, study.data, replies(plan))
    answers = replies(plan)
    for answer in answers:
        readable(answer)
    res = sites.fit(plan, study.data, answers)
    life.check_rule(res)
    finite(res.sites["agreement"])
    if chance(rng, 0.2):
        _check_validation(res.validate(folds=3, repeats=1, n_jobs=1))


def treatment_rule(life):
    study, rng = life.study, life.study.rng("treatment")
    taken = ("missing", "flag_missing")
    options = {name: study.reading[name] for name in taken if name in study.reading}
    chances = pick(rng, [(0.5, 0.5), (0.5, 0.5), (0.7, 0.4)])
    if chances[0] != chances[1]:
        options["propensity"] = "propensity"
    if chance(rng, 0.5):
        options["observational"] = study.trial(500, rng, pick(rng, [(0.8, 0.3), (0.06, 0.04)]))
    trial = study.trial(pick(rng, [50, 120]), rng, chances)
    rule = auxtrans.treatment_rule(study.formula, trial, random_state=study.seed, **options)
    finite(rule.params)
    benefit = rule.predict(study.new, **UNSEEN)
    finite(benefit[life.complete])
    finite(rule.validate(folds=2, repeats=1).table())
    if chance(rng, 0.15):  # saving cross-validates thirty times
        rule = life.reloaded(rule)
        readable(rule.summary())
        assert_allclose(rule.predict(study.new, **UNSEEN), benefit, rtol=1e-9, atol=1e-12)
    other = study.trial(80, rng, chances)
    seen = pd.concat([trial["y"], options.get("observational", trial)["y"]])
    if seen.nunique() == 2:  # counts that happen to have two values are read as classes
        other = other[other["y"].isin(seen)]
    found = rule.validate(other, **UNSEEN)
    finite(found.table())
    readable(found)


EVERY_RULE = [
    predict,
    evaluate,
    summary,
    equation,
    save_and_load,
    validate,
    validate_on_new_rows,
    table_one,
    report,
]
NEED_A_LIKELIHOOD = [update, sparse_design, debiased, bedside]
#: These make fits of their own, so each study takes one of them.
OTHER_FITS = [compare, borrow_from_sites, treatment_rule]
STEPS = [fit, *EVERY_RULE, *NEED_A_LIKELIHOOD, *OTHER_FITS]


def live(study):
    """Take a study through every step that applies to it."""
    with tempfile.TemporaryDirectory() as folder:
        life = Life(study, Path(folder))
        life.attempt(fit)
        if life.res is not None:
            for step in EVERY_RULE + NEED_A_LIKELIHOOD * ("hinge" not in life.res.loss):
                life.attempt(step)
        others = OTHER_FITS if study.population.auxiliaries else [compare, treatment_rule]
        if not study.has_plain_outcomes:
            others = [compare]
        life.attempt(pick(study.rng("other fits"), others))
    return life
