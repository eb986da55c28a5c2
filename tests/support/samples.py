"""Small made-up studies, and shorthands for fitting them."""

from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

import auxtrans

#: Files of every released format, and results from R.
STORED = Path(__file__).parents[1] / "stored"
FORMULA = "failed ~ . | pain + sleep"
FIXED = {"lambda_pool": 0.08, "lambda_cal": 0.03, "random_state": 0}


def make_patients(n=160, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(65, 8, n).round(1),
            "bmi": rng.normal(28, 4, n).round(2),
            "walk": rng.gamma(3, 1, n),
            "smoker": rng.random(n) < 0.3,
            "site": rng.choice(["east", "north", "west"], n),
        }
    )
    risk = (frame.age - 65) / 8 - (frame.bmi - 28) / 5 + (frame.site == "west") + frame.smoker - 1
    frame["failed"] = risk + rng.logistic(size=n) > 0
    frame["pain"] = np.clip(np.round(5 + risk + rng.normal(size=n)), 0, 10)
    frame["sleep"] = 7 - risk + rng.normal(size=n)
    return frame


def make_binary(n=120, p=12, seed=0):
    """Binary outcomes y, a and b; the auxiliaries differ from y in x0 and x1."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, p))
    shared = x[:, 1] - x[:, 2] + 0.7 * x[:, 3]
    latent = {"y": shared + 1.5 * x[:, 0], "a": shared + 0.6, "b": shared + x[:, 1] - 0.5}
    frame = pd.DataFrame(x * rng.uniform(0.5, 3, p) + 1).add_prefix("x")
    return frame.assign(**{k: 1.0 * (v + rng.logistic(size=n) > 0) for k, v in latent.items()})


def quick(data, formula=FORMULA, **options):
    return auxtrans.fit(formula, data, **{**FIXED, **options})


def assert_same_rule(one, other, atol=1e-6):
    assert np.count_nonzero(other.params) > 1
    assert_allclose(one.params, other.params, atol=atol)


def make_outcomes(family, n=150, seed=0):
    """A target of any family with the offset `known`, and two measured auxiliaries."""
    rng = np.random.default_rng(seed)
    x, known = rng.normal(size=(n, 10)), rng.normal(0, 0.4, n)
    shared = x[:, :3] @ [0.6, -0.5, 0.4]
    score = shared + 0.4 * x[:, 3]
    y = {
        "binomial": 1.0 * (2 * score + known + rng.logistic(size=n) > 0),
        "gaussian": 20 + 3 * score + known + rng.normal(0, 2, n),
        "poisson": rng.poisson(np.exp(0.5 + score + known)),
    }[family]
    a, b = shared + rng.normal(0, 0.7, (2, n))
    return (
        pd.DataFrame(x * np.linspace(0.5, 3, 10) + 1)
        .add_prefix("x")
        .assign(y=y, a=a, b=b, known=known)
    )


def places_in(value, path=""):
    """Every container and key in a JSON value, grouped by their path without list positions."""
    found = {}
    for key in value if isinstance(value, dict) else range(len(value)):
        place = f"{path}.{key if isinstance(key, str) else ''}"
        found.setdefault(place, []).append((value, key))
        if isinstance(value[key], dict | list):
            for inner, places in places_in(value[key], place).items():
                found.setdefault(inner, []).extend(places)
    return found


def numbers_in(value):
    cells = (holder[key] for places in places_in(value).values() for holder, key in places)
    return [cell for cell in cells if type(cell) in (int, float)]


def reloaded(res, folder):
    res.save(folder / "rule")
    return auxtrans.load(folder / "rule")


def make_incomplete(n=240, seed=0, share=0.2):
    """Correlated covariates of every kind, each with missing values; ``crp`` acts by its log."""
    rng = np.random.default_rng(seed)
    common = rng.normal(size=n)
    age, crp, bmi, smoker, ward, stage = common + 0.7 * rng.normal(size=(6, n))
    frame = pd.DataFrame(
        {
            "age": (65 + 8 * age).round(),
            "crp": np.exp(crp + 1).round(2),
            "bmi": (27 + 3 * bmi).round(1),
            "smoker": smoker > 0.5,
            "ward": np.array(["north", "east", "west"])[np.digitize(ward, [-0.6, 0.5])],
            "stage": np.digitize(stage, [-1, 1]) + 1,
        }
    )
    score = 1.2 * crp + frame.smoker - (frame.ward == "west") - 0.5 * age
    frame = frame.mask(rng.random(frame.shape) < share)
    return frame.assign(y=score + rng.logistic(size=n) > 0.3, a=score + rng.normal(size=n))


def stroke_patients():
    """The simulated study on which manuscript.R ran."""
    return pd.read_csv(STORED / "manuscript_data.csv")


def from_r(name):
    """Some figures that manuscript.R stored."""
    stored = pd.read_csv(STORED / "manuscript.csv")
    return stored.loc[stored["name"] == name, "value"].to_numpy()
