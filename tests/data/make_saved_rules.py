"""Write saved rules in the current format, with their predictions.

Run once for each new format version, from the tests folder. Never replace an older file.
"""

import sys
from pathlib import Path

import pandas as pd

sys.path.insert(0, ".")
from samples import make_patients

import auxtrans
from auxtrans.results.storage import VERSION

FORMULA = (
    "I(pain > 5) ~ bs(age, df=4) + poly(bmi, 2) + cr(walk, df=3, constraints='center') + "
    "scale(walk) + C(site, contr.sum) * smoker + I(bmi > limit) + site:age | failed + sleep"
)
folder, data = Path("data") / f"format{VERSION}", make_patients()
folder.mkdir()
data.loc[::20, ["bmi", "site"]] = None
new = data[:25].copy()
for method in ("crossfit", "adaptive"):
    res = auxtrans.fit(
        FORMULA,
        data,
        method=method,
        missing="impute",
        select_aux=True,
        context={"limit": 30},
        random_state=0,
    )
    res.save(folder / f"{method}.json")
    new[method] = res.predict(new)
    res.tidy().to_csv(folder / f"{method}.csv", index=False)
pd.DataFrame(new).to_csv(folder / "predictions.csv", index=False)
