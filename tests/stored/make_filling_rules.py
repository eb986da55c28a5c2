"""Write a saved rule with curves, and one from sites, that fill missing values by regression.

Run from the tests folder. Never replace a released file.
"""

import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, "support")
from samples import make_incomplete

import auxtrans
from auxtrans import sites
from auxtrans.storage.fit_schema import VERSION

FORMULA = "y ~ age + crp + log(bmi) + smoker + ward + C(stage) | a"

folder = Path("stored") / f"format{VERSION}" / "fills"
folder.mkdir(parents=True)
lead = make_incomplete()
options = {"missing": "regress", "random_state": 0}
plan = sites.plan(FORMULA, lead, **options)
plan.save(folder / "plan.json")
rules = {
    "curves": auxtrans.fit(FORMULA, lead, method="adaptive", nonlinear=True, **options),
    "sites": sites.fit(plan, lead, [sites.reply(plan, make_incomplete(seed=2), "Leeds")]),
}
for name, res in rules.items():
    res.save(folder / f"{name}.json")
scores = {name: res.predict(make_incomplete(30, seed=1)) for name, res in rules.items()}
pd.DataFrame(scores).to_csv(folder / "scores.csv", index=False)
