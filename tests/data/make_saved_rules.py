"""Write saved rules in the current format, with their scores and coefficients.

Run once for each new format version, from the tests folder. Never replace a released file.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

sys.path.insert(0, ".")
from saved_cases import CASES, CONTEXT, make_rows

import auxtrans
from auxtrans.results.storage import VERSION

folder = Path("data") / f"format{VERSION}" / "cases"
folder.mkdir(parents=True)
scores, tables = {}, {}
warnings.simplefilter("ignore", auxtrans.AuxTransWarning)
for name, (formula, options) in CASES.items():
    try:
        res = auxtrans.fit(formula, make_rows(), context=CONTEXT, **options)
    except auxtrans.FormulaError:  # only version 1 accepted it
        continue
    res.save(folder / f"{name}.json")
    scores[name], tables[name] = res.predict(make_rows(30, seed=1), "linear"), res.tidy()
pd.DataFrame(scores).to_csv(folder / "scores.csv", index=False)
pd.concat(tables, names=["case", "row"]).to_csv(folder / "coefficients.csv")
