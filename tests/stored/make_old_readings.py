"""Write the files of `old_readings`, which hold terms that have since been corrected.

Run from the tests folder with the package of commit 68ad423, which wrote rules of format 2.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

sys.path.insert(0, "support")
from saved_cases import OLD_READINGS, RIDGE, make_rows, with_dates

import auxtrans

folder = Path("stored") / "old_readings"
folder.mkdir()
warnings.simplefilter("ignore", auxtrans.AuxTransWarning)
rows, new, scores = with_dates(make_rows()), with_dates(make_rows(30, seed=1)), {}
for name, term in OLD_READINGS.items():
    res = auxtrans.fit(f"result ~ {term} + walk", rows, **RIDGE)
    res.save(folder / f"{name}.json")
    scores[name] = res.predict(new, "linear")

term = OLD_READINGS["reversed"]
benefit = rows.drinker * (rows.age.clip(70) - 72)
rule = auxtrans.treatment_rule(
    f"sleep ~ {term}", rows.assign(sleep=rows.sleep + benefit), "drinker", random_state=0
)
rule.save(folder / "treatment.json")
scores["treatment"] = rule.predict(new)
for name in ("reversed", "constants"):
    plan = auxtrans.sites.plan(f"result ~ {OLD_READINGS[name]} + walk | pain", rows, random_state=0)
    plan.save(folder / f"plan_{name}.json")
    auxtrans.sites.reply(plan, make_rows(200, seed=2), "York").save(folder / f"reply_{name}.json")
pd.DataFrame(scores).to_csv(folder / "scores.csv", index=False)
