# %% [markdown]
# # Hospitals that cannot share their rows
#
# A lead hospital has followed 80 patients for six months. Three others know only how their
# patients did in the first two weeks, and no row may leave them. We simulate all four. Each site
# runs in a process of its own, and sees nothing but its own file and the plan.

# %%
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import auxtrans


def patients(count, sickness, seed):
    rng = np.random.default_rng(seed)
    rows = pd.DataFrame(rng.normal(size=(count, 20)).round(2)).add_prefix("lab")
    rows["age"] = rng.normal(70, 10, count).round()
    rows["alert"] = rng.choice(["no", "yes"], count, p=[0.3, 0.7])
    risk = (
        sickness + (rows.age - 70) / 15 + (rows.alert == "no") + rows.iloc[:, :8] @ np.full(8, 0.3)
    )
    noise = rng.logistic(size=(3, count))
    return rows.assign(
        poor=1 * (risk + noise[0] > 0.5),
        died=1 * (risk + noise[1] > 2),
        discharged=1 * (risk + noise[2] < 0),
    )


folder = Path(tempfile.mkdtemp())
lead = patients(80, 0, seed=0)
leeds, york, bonn = (patients(400, k / 3, seed=k).drop(columns="poor") for k in (1, 2, 3))

# %% [markdown]
# Real sites differ. York has recorded "still in hospital" under the name `discharged`. Bonn has no
# record of deaths, and its spreadsheet writes semicolons and decimal commas.

# %%
leeds.to_csv(folder / "Leeds.csv", index=False)
york.assign(discharged=1 - york.discharged).to_csv(folder / "York.csv", index=False)
bonn.drop(columns="died").to_csv(folder / "Bonn.csv", index=False, sep=";", decimal=",")

# %% [markdown]
# ## The lead writes a plan

# %%
formula = "poor ~ . | died + discharged"
auxtrans.sites.plan(formula, lead, random_state=0).save(folder / "plan.json")

# %% [markdown]
# ## Each site replies
#
# An analyst types `auxtrans reply plan.json Bonn.csv --site Bonn`, reads the printout, and returns
# the file. This is what Bonn's analyst sees.

# %%
for site in ("Leeds", "York", "Bonn"):
    command = [
        sys.executable,
        "-m",
        "auxtrans",
        "reply",
        "plan.json",
        f"{site}.csv",
        "--site",
        site,
    ]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
print(done.stdout)

# %% [markdown]
# ## The lead fits

# %%
res = auxtrans.sites.fit(folder / "plan.json", lead, folder.glob("reply-*.json"))
print(res.summary(max_rows=5))

# %% [markdown]
# Most of the weight goes to the two directions from the sites. York's `discharged` runs against the
# other sites, so it was left out with a warning, and York's deaths were still used.
#
# ## What it gained
#
# A real lead would call `res.validate()`. Here we can draw thousands of new patients instead.

# %%
rules = {
    "the lead alone": auxtrans.fit(formula, lead, method="adaptive", random_state=0),
    "one exchange of files": res,
    "all rows on one machine": auxtrans.fit(
        formula, lead, source=pd.concat([leeds, york, bonn]), method="adaptive", random_state=0
    ),
}
new = patients(5000, 0, seed=9)
auc = pd.Series({name: rule.evaluate(new)["auc"] for name, rule in rules.items()})
print(auc.round(3).to_string())
ax = res.plot_calibration(new)

# %% [markdown]
# One exchange recovers most of the gain of pooling the rows. The scale of the risks still rests on
# the lead's 80 patients, and in this draw the plot shows that they came out too extreme.
# [The manual](../sites.md) says what the files hold, and [what that protects](../site_privacy.md).

# %% tags=["check"]
assert res.sites["against"].to_dict() == {"Bonn": (), "Leeds": (), "York": ("discharged",)}
assert res.directions.query("outcomes == 'sites'")["weight"].sum() > 0.5
assert res.evaluate(new)["calibration_slope"] < 0.8
assert auc.iloc[1] > max(auc.iloc[0] + 0.01, auc.iloc[2] - 0.01)
