"""Seeded studies of the kind that users bring, with their dull corners.

Every study is valid: its options suit its family and its method. So a refusal can only come from
the data, as when a half has no event.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from auxtrans.estimators.methods import METHODS
from auxtrans.families.base import FAMILIES

CLASSES = [(0, 1), (False, True), ("no", "yes"), ("good", "poor")]
ARMS = [(0, 1), ("control", "drug"), ("placebo", "aspirin")]
WARDS = np.array(["east", "north", "west", "annex"])
HOSPITALS = np.array(["Leeds", "York", "Hull"])
#: What stands for censoring, for the event, and for any competing cause.
STATUSES = [
    (0, 1),
    (False, True),
    (1, 2),
    ("alive", "dead"),
    (0, 1, 2),
    ("censored", "stroke", "mi"),
]
SCALES = [(0, 1), (1, 2, 3), ("mild", "moderate", "severe"), (0, 1, 2, 3, 4, 5, 6)]
#: An auxiliary that is a time to an event, and its term in a formula.
RELAPSE = {"relapse": "Surv(relapse_time, relapse)"}
#: Terms beyond plain columns. Every population has the columns that they read.
TERMS = [
    "cr(age, df=3, constraints='center')",
    "bs(age, df=4)",
    "poly(age, 2)",
    "scale(age)",
    "np.log(dose)",
    "I(age > 65)",
    "I(age - age.median())",
    "np.clip(age, 10 * dose, 75)",
    "I(stay.dt.days)",
    "age:ward",
    "age * smoker",
    "C(stage)",
    "stage",
    "ns(age, 3)",
    "rcs(age, 4)",
    "cut(age, c(-Inf, 60, 70, Inf))",
    "relevel(factor(stage), ref='2')",
    "ifelse(is.na(age) | !smoker, 0, pmin(age, 75)^2)",
    "I(sqrt(dose) * stage %in% 2:3)",
]
LABELS = {
    "y": "Relapse <b> & $ 5%",
    "age": {"name": "Âge", "unit": "years"},
    "smoker": ("Smoking", {True: "Current", False: "Never"}),
    "stage": {1: "Early", 2: "Spreading to the nearest nodes, or beyond them", 3: "Late"},
}


def chance(rng, probability):
    return bool(rng.random() < probability)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


@dataclass(frozen=True)
class Population:
    """Where a study's patients come from. New patients, sites and trials come from it too."""

    family: str
    slopes: np.ndarray  #: of the measurements x0, x1, ...; all 0 if there is no signal
    correlation: float
    level: float  #: the event rate, or the mean count
    units: float  #: of a measured target
    classes: tuple
    auxiliaries: tuple[str, ...]
    related: bool  #: the auxiliaries share the target's causes
    rare_share: float
    missing_share: float
    has_offset: bool
    time_unit: float  #: times are recorded to this, so the larger it is the more of them tie

    def covariates(self, rows, rng):
        common = rng.normal(size=(rows, 1))
        own = rng.normal(size=(rows, len(self.slopes)))
        x = self.correlation**0.5 * common + (1 - self.correlation) ** 0.5 * own
        wards = np.array([0.4, 0.35, 0.25, self.rare_share])
        frame = pd.DataFrame(x.round(3)).add_prefix("x")
        return frame.assign(
            age=rng.normal(65, 9, rows).round(),
            dose=rng.lognormal(0, 0.6, rows).round(2),
            smoker=rng.random(rows) < 0.3,
            stage=rng.integers(1, 4, rows),
            ward=rng.choice(WARDS, rows, p=wards / wards.sum()),
            rare=1 * (rng.random(rows) < self.rare_share),
            rarer=1 * (rng.random(rows) < self.rare_share / 2),
            constant=1.0,
            twin=2 * frame["x0"] + 1,
            stay=pd.to_timedelta(rng.integers(1, 30, rows), unit="D"),
            years=rng.uniform(0.5, 4, rows).round(2),
            weight=rng.uniform(0.5, 3, rows).round(2),
            patient=rng.permutation(rows) // 2,
            hospital=rng.choice(HOSPITALS, rows),
        )

    def target(self, score, rng):
        if self.family == "gaussian":
            return self.units * (5 + score + rng.normal(size=len(score)))
        if self.family == "poisson":
            return rng.poisson(self.level * np.exp(np.clip(score, -4, 3)))
        if self.family == "binomial":
            event = rng.random(len(score)) < expit(logit(self.level) + score)
            return pd.Series(self.classes).to_numpy()[1 * event]
        if self.family == "ordinal":
            cuts = logit(self.level) + np.linspace(0, 3, len(self.classes) - 1)
            codes = np.digitize(score + rng.logistic(size=len(score)), cuts)
            if isinstance(self.classes[0], str):
                return pd.Categorical.from_codes(codes, self.classes, ordered=True)
            return np.array(self.classes)[codes]
        raise NotImplementedError(f"Population.target needs a branch for {self.family!r}.")

    def follow_up(self, score, classes, rate, rng):
        """Draw a time, and a status that says what ended it."""
        rows = len(score)
        ends = [rng.uniform(0, 8, rows), rng.exponential(np.exp(-score) / rate)]
        ends += [rng.exponential(10, rows) for _ in classes[2:]]
        times = self.time_unit * np.round(np.min(ends, axis=0) / self.time_unit)
        return times, pd.Series(classes).to_numpy()[np.argmin(ends, axis=0)]

    def draw(self, rows, rng, benefit=0.0):
        """Draw patients with every outcome. ``benefit`` is added to each one's score."""
        frame = self.covariates(rows, rng)
        signal = frame.filter(regex=r"^x\d").to_numpy() @ self.slopes
        signal += self.slopes[0] * (0.5 * frame["smoker"] + (frame["age"] - 65) / 20).to_numpy()
        offset = np.log(frame["years"].to_numpy()) * self.has_offset
        frame["known"] = offset * (self.units if self.family == "gaussian" else 1)
        score = signal + offset + benefit * (1 + frame["x0"].to_numpy())
        if self.family == "cox":
            frame["time"], frame["y"] = self.follow_up(score, self.classes, self.level / 3, rng)
        else:
            frame["y"] = self.target(score, rng)
        noise = rng.normal(size=(4, rows))
        shared = signal * self.related
        outcomes = {
            "score": (noise[0] - shared).round(2),
            "early": 1.0 * (shared + noise[1] > 0.5),
            "pain": np.clip(np.round(3 + shared + noise[2]), 0, 6),
            "seldom": 1.0 * (shared + noise[3] > 2.2),
        }
        if "relapse" in self.auxiliaries:
            frame["relapse_time"], outcomes["relapse"] = self.follow_up(shared, (0, 1), 0.2, rng)
        frame = frame.assign(**{name: outcomes[name] for name in self.auxiliaries})
        for name in ("x0", "age", "ward", *self.auxiliaries):
            frame[name] = frame[name].mask(rng.random(rows) < self.missing_share)
        return frame


@dataclass(frozen=True)
class Study:
    """A population, a sample from it, and a way to fit it."""

    seed: int
    population: Population
    covariates: str
    data: pd.DataFrame
    new: pd.DataFrame
    reading: dict  #: the options that say how to read the data
    fitting: dict  #: the method and its options

    @property
    def formula(self):
        auxiliaries = " + ".join(RELAPSE.get(name, name) for name in self.population.auxiliaries)
        target = "Surv(time, y)" if self.population.family == "cox" else "y"
        return f"{target} ~ {self.covariates}" + f" | {auxiliaries}" * bool(auxiliaries)

    @property
    def has_plain_outcomes(self):
        """Whether other sites and treatment rules can take its formula."""
        has_intercept = FAMILIES[self.population.family].has_intercept
        return has_intercept and "Surv(" not in self.formula and "offset(" not in self.formula

    def rng(self, purpose):
        """Give each later step a stream of its own, so that one can be run alone."""
        return np.random.default_rng([self.seed, *purpose.encode()])

    def trial(self, rows, rng, chances):
        """Draw patients who were treated with one of some chances, depending on smoking."""
        benefit = pick(self.rng("benefit"), [0.0, 0.8])
        arms = pd.Series(pick(self.rng("arms"), ARMS)).to_numpy()
        stream = rng.integers(2**31)
        untreated = self.population.draw(rows, np.random.default_rng(stream))
        treated = self.population.draw(rows, np.random.default_rng(stream), benefit)
        propensity = np.where(untreated["smoker"], *chances)
        given = rng.random(rows) < propensity
        outcome = treated["y"].where(given, untreated["y"])
        return untreated.assign(y=outcome, arm=arms[1 * given], propensity=propensity)


def _population(rng, family, method):
    columns = pick(rng, [1, 1, 2, 5, 5, 12, 12, 60])
    slopes = np.zeros(columns)
    slopes[:3] = pick(rng, [0, 0, 0.4, 1.0]) * np.array([1, -0.8, 0.6])[:columns]
    count = rng.integers(int(METHODS[method].needs_auxiliaries), 4)
    auxiliaries = ["score", "early", "pain", "seldom"]
    if family == "cox" or chance(rng, 0.3):
        auxiliaries.append("relapse")
    return Population(
        family=family,
        slopes=slopes,
        correlation=pick(rng, [0, 0, 0.6]),
        level=pick(rng, [0.3, 2, 40] if family in ("gaussian", "poisson") else [0.2, 0.3, 0.5]),
        units=pick(rng, [1, 1, 1e-4, 1e5]),
        classes=pick(rng, {"cox": STATUSES, "ordinal": SCALES}.get(family, CLASSES)),
        auxiliaries=tuple(rng.choice(auxiliaries, count, False).tolist()),
        related=chance(rng, 0.75),
        rare_share=pick(rng, [0.02, 0.05]),
        missing_share=pick(rng, [0, 0, 0, 0.06, 0.06, 0.15]),
        has_offset=chance(rng, 0.5 if family == "poisson" else 0.15),
        time_unit=pick(rng, [1e-6, 0.01, 0.01, 1]),
    )


def _covariates(rng, population):
    terms = [f"x{k}" for k in range(len(population.slopes))]
    if chance(rng, 0.15):
        return [pick(rng, ["x0", "x0", "smoker", "ward"])]
    shares = {"age": 0.4, "smoker": 0.4, "ward": 0.4, "rare": 0.4, "rarer": 0.25}
    shares.update(constant=0.1, twin=0.1)
    terms += [name for name, share in shares.items() if chance(rng, share)]
    return terms + rng.choice(TERMS, pick(rng, [0, 0, 1, 2]), replace=False).tolist()


def _reading(rng, population, rows):
    options = {"family": population.family}
    if population.has_offset:
        logged = population.family != "gaussian" and chance(rng, 0.5)
        options["offset"] = "np.log(years)" if logged else "known"
    if population.missing_share:
        options.update(pick(rng, [{}, {"missing": "impute"}, {"flag_missing": True}]))
    if chance(rng, 0.5 if population.missing_share else 0.08):
        options["missing"] = "regress"
    if population.family == "binomial" and chance(rng, 0.1):
        options["positive"] = population.classes[0]
    if population.family == "cox" and (len(population.classes) > 2 or chance(rng, 0.1)):
        options["positive"] = population.classes[1]
    if rows > 60 and chance(rng, 0.1):
        options["subset"] = rng.random(rows) < 0.8
    if chance(rng, 0.2):
        options["weights"] = "weight"
    if chance(rng, 0.2):
        options["groups"] = pick(rng, ["patient", "patient", "hospital"])
    if population.auxiliaries and chance(rng, 0.15):
        source = population.draw(pick(rng, [10, 2 * rows]), rng).drop(columns="y")
        options["source"] = source.assign(patient=source["patient"] + rows)
    return options


def _fitting(rng, method, family, terms, has_auxiliaries):
    plain = [term for term in terms if term.isidentifier()]
    choices = {
        "l1_ratio": (0.25, pick(rng, [0, 0.5])),
        "lambda_rule": (0.2, "1se"),
        "select_aux": (0.12 * has_auxiliaries, True),
        "include_target": (0.1, False),
        "repeats": (0.08, 2),
        "sparse": (0.2, True),
        "nonlinear": (0.4, True),
        "max_terms": (0.2, pick(rng, [1, 3, 8])),
    }
    options = {"method": method}
    for name, (share, value) in choices.items():
        if name in METHODS[method].options and chance(rng, share):
            options[name] = value
    for name, share, value in [
        ("unpenalized", 0.2, rng.choice(plain, min(len(plain), 2), replace=False).tolist()),
        ("varying", 0.06, pick(rng, plain)),
        ("standardize", 0.08, False),
        ("orient", 0.05, False),
        ("cv", 0.5, pick(rng, [3, 5])),
    ]:
        if chance(rng, share):
            options[name] = value
    if "max_terms" in options and {"unpenalized", "varying"} & set(options):
        options["max_terms"] = 10  # a categorical keeps a column for each level
    if METHODS[method].weighs:
        return options
    if family == "binomial" and chance(rng, 0.08):
        options["loss"] = "squared_hinge"
    if chance(rng, 0.12):
        options = _with_fixed_penalties(rng, options, family)
    return options


def _with_fixed_penalties(rng, options, family):
    """Fix the penalties, which also makes cvxpy quick enough to take part."""
    penalties = METHODS[options["method"]].options & {"lambda_pool", "lambda_cal"}
    options = {key: value for key, value in options.items() if key not in ("cv", "lambda_rule")}
    options.update(dict.fromkeys(sorted(penalties), pick(rng, [0.02, 0.1, 5.0])))
    if "select_aux" not in options and chance(rng, 0.25):
        hinged = family == "binomial" and chance(rng, 0.4)
        options.update({"loss": "hinge"} if hinged else {"solver": "cvxpy"})
    return options


def draw_study(seed):
    """Draw the study of one seed. Consecutive seeds take each method and family in turn."""
    rng = np.random.default_rng([seed, 0])
    methods = [*METHODS, "adaptive", "adaptive"]  # the one that we recommend gets more turns
    pairs = [
        (name, each) for name in methods for each in FAMILIES if each in METHODS[name].families
    ]
    method, family = pairs[seed % len(pairs)]
    population = _population(rng, family, method)
    rows = pick(rng, [40, 40, 60, 100, 200])
    data = population.draw(rows, rng)
    if population.auxiliaries and chance(rng, 0.15):
        data["y"] = data["y"].mask(rng.random(rows) < 0.2)
    terms = _covariates(rng, population)
    reading = _reading(rng, population, rows)
    if seed % 5 < 2:
        reading["labels"] = LABELS
    fitting = _fitting(rng, method, family, terms, bool(population.auxiliaries))
    if "split" in METHODS[method].options and "repeats" not in fitting and chance(rng, 0.08):
        fitting["split"] = data["patient"] % 2 == 0
        if reading.get("groups") == "hospital":
            fitting["split"] = data["hospital"] == HOSPITALS[0]
    if family == "cox" and chance(rng, 0.35):
        terms.append(f"strata({pick(rng, ['hospital', 'ward', 'hospital, smoker', 'age > 65'])})")
    if "offset" in reading and chance(rng, 0.3):
        terms.append(f"offset({reading.pop('offset')})")
    return Study(
        seed=seed,
        population=population,
        covariates=" + ".join(terms),
        data=data,
        new=population.draw(pick(rng, [30, 80]), rng),
        reading=reading,
        fitting=fitting,
    )
