"""Write replies that give patients away, for the auditor to find. It needs reply format 1.

Run it from the tests folder, with the package as it was at commit fb8e4ff.
"""

import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, "support")
from risky_sites import patients

from auxtrans import sites

folder = Path("stored") / "leaky"
folder.mkdir()
lead = patients(150, np.random.default_rng(0), rare=False)
rows = patients(120, np.random.default_rng(1), rare=False)
rows = rows[["age", "sbp", "male", "north", "south", "east", "died", "los"]]
rows.loc[17, "los"] = np.nan
rows.loc[rows.index[(rows.male == 0) & (rows.died == 1)][1:], "died"] = 0
rows.loc[rows.index[(rows.east == 1) & (rows.died == 1) & (rows.male == 1)][2:], "died"] = 0
rows.to_csv(folder / "site.csv", index=False)
formulas = {
    "missing_outcome": "poor ~ age + sbp | died + los",
    "interaction": "poor ~ age * male | died",
    "indicators": "poor ~ north + south + east | died",
}
for name, formula in formulas.items():
    plan = sites.plan(formula, lead, random_state=0)
    plan.save(folder / f"plan_{name}.json")
    sites.reply(plan, rows, "Leeds").save(folder / f"reply_{name}.json")
