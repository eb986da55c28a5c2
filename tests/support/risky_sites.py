"""Generated sites and formulas with small groups in them, for the auditor."""

import json
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from site_auditor import audit_replies

import auxtrans
from auxtrans import sites

TERMS = [
    "age",
    "sbp",
    "np.log(crp)",
    "crp",
    "strokes",
    "male",
    "smoker",
    "smoker + pack_years",
    "ward",
    "diabetes + insulin",
    "north + south",
    "north + south + east",
    "smoker + nearly_smoker",
    "age + sbp + nearly_sum",
    "age * male",
    "age * male + sbp * male",
    "sbp * ward",
    "male * smoker",
    "male * ward",
    "age + north + south + age:north + age:south",
    "age + I(age**2)",
    "age + I(1.0 * (age > 75)) + I(1.0 * (age > 80))",
    "age * male * smoker",
    "age + male + age_if_male",
    "weight + last_weight",
]
OUTCOMES = ["died", "died_later", "los", "pain"]
SAME_VARIABLE = {
    "north": "region",
    "south": "region",
    "east": "region",
    "insulin": "diabetes",
    "age_if_male": "age",
    "last_weight": "weight",
    "died_later": "died",
}


def patients(count, rng, rare):
    """Draw patients. With ``rare``, each share may be so low that its group has only a few."""

    def share(usual):
        return rng.choice([usual, usual, 0.12, 3 / count, 7 / count]) if rare else usual

    def indicator(usual):
        return 1 * (rng.random(count) < share(usual))

    def categorical(labels):
        shares = np.array([share(0.4) for _ in labels])
        return rng.choice(labels, count, p=shares / shares.sum())

    data = pd.DataFrame({"age": rng.normal(70, 10, count).round()})
    data["sbp"] = rng.normal(140, 20, count).round()
    data["crp"] = np.exp(rng.normal(2, 0.8, count)).round(1) + 0.1
    data["strokes"] = rng.poisson(share(0.6), count)
    data["male"] = 1 - indicator(0.4)
    data["smoker"] = indicator(0.4)
    data["pack_years"] = data.smoker * rng.integers(1, 60, count)
    data["ward"] = categorical(["a", "b", "c", "d"])
    data["diabetes"] = indicator(0.5)
    data["insulin"] = data.diabetes * (1 - indicator(0.5))
    region = categorical(["north", "south", "east"])
    data = data.assign(**{name: 1 * (region == name) for name in ("north", "south", "east")})
    data["nearly_smoker"] = data.smoker ^ indicator(0.2)
    data["nearly_sum"] = data.age + data.sbp + indicator(0.5) * rng.normal(0, 9, count).round()
    data["age_if_male"] = data.age * data.male
    data["weight"] = rng.normal(80, 12, count).round(1)
    data["last_weight"] = data.weight + indicator(0.2) * rng.normal(0, 4, count).round(1)

    risk = (data.age - 70) / 10 + data.smoker + 0.7 * data.male + 0.5 * (data.ward == "b")
    noisy = risk.to_numpy() + rng.logistic(size=(4, count))
    data["poor"] = 1 * (noisy[0] > 1)
    data["died"] = 1.0 * (noisy[1] > np.quantile(noisy[1], 1 - share(0.3)))
    data["died_later"] = np.maximum(data.died, indicator(0.3))
    data["los"] = np.exp(1.5 + 0.2 * noisy[2]).round()
    data["pain"] = np.digitize(noisy[3], [0, 2, 5]).astype(float)
    return data


def _with_missing_outcomes(data, rng):
    """Blank a few rows of an outcome, or many, or nearly the rows that the last one lacks."""
    data = data.copy()
    lacking = np.zeros(len(data), bool)
    for name in OUTCOMES:
        few = rng.random(len(data)) < 2 / len(data)
        many = rng.random(len(data)) < 0.2
        lacking = [few & False, few & False, few, many, lacking, lacking ^ few][rng.integers(6)]
        data.loc[lacking, name] = np.nan
    return data


@dataclass
class RiskySite:
    formula: str
    lead: pd.DataFrame
    rows: pd.DataFrame
    plan_options: dict
    reply_options: dict
    rounds: int


def risky_site(seed):
    rng = np.random.default_rng(seed)
    terms = rng.choice(TERMS, rng.integers(1, 5), replace=False)
    outcomes = sorted(rng.choice(OUTCOMES, rng.integers(1, 4), replace=False))
    rows = _with_missing_outcomes(patients(rng.choice([40, 70, 120, 200]), rng, True), rng)
    if rng.random() < 0.8:
        rows = rows.drop(columns="poor")
    reply_options = {}
    if rng.random() < 0.2:  # some patients come several times, with a new blood pressure
        rows = rows.assign(patient=rows.index).loc[rows.index.repeat(rng.geometric(0.6, len(rows)))]
        rows = rows.assign(sbp=rows.sbp + rng.integers(-5, 6, len(rows))).reset_index(drop=True)
        reply_options["id"] = "patient"
    else:
        rows["note"] = np.arange(len(rows))
    plan_options = {
        "min_count": int(rng.choice([3, 5, 5, 5, 7])),
        "max_columns": int(rng.choice([3, 100, 100])),
        "lambda_pool": float(rng.choice([0.01, 0.1])),
        "random_state": seed,
    }
    formula = f"poor ~ {' + '.join(terms)} | {' + '.join(outcomes)}"
    rounds = int(rng.choice([1, 2, 3]))
    return RiskySite(formula, patients(200, rng, False), rows, plan_options, reply_options, rounds)


def content_of(reply):
    """Read a reply as the lead gets it."""
    with tempfile.TemporaryDirectory() as folder:
        reply.save(path := Path(folder) / "reply.json")
        return json.loads(path.read_text())["reply"]


def audit_site(site):
    """Run a site's rounds, and audit its replies. None if the site cannot reply."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", auxtrans.AuxTransWarning)
        plan = sites.plan(site.formula, site.lead, **site.plan_options)
        rounds = []
        for _ in range(site.rounds):
            try:
                reply = sites.reply(plan, site.rows, "A", min_count=1, **site.reply_options)
            except auxtrans.DataError as error:
                assert "cannot reply" in str(error), error
                break
            rounds.append((plan, content_of(reply)))
            plan = sites.refine(plan, site.lead, [reply])
    if not rounds:
        return None
    return audit_replies(rounds, site.rows, site.rows.get("patient"), SAME_VARIABLE)
