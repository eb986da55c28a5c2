"""Write saved rules in the current format, with their scores and coefficients.

Run once for each new format version, from the tests folder. Never replace a released file.
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

sys.path.insert(0, "support")
from saved_cases import CASES, CONTEXT, SINCE_VERSION_3, make_rows, with_dates

import auxtrans
from auxtrans.storage.fit_schema import VERSION

folder = Path("stored") / f"format{VERSION}" / "cases"
folder.mkdir(parents=True)
scores, tables = {}, {}
warnings.simplefilter("ignore", auxtrans.AuxTransWarning)
for name, (formula, options) in {**CASES, **SINCE_VERSION_3}.items():
    rows = with_dates(make_rows()) if name in SINCE_VERSION_3 else make_rows()
    try:
        res = auxtrans.fit(formula, rows, context=CONTEXT, **options)
    except auxtrans.FormulaError:  # only version 1 accepted it
        continue
    res.save(folder / f"{name}.json")
    scores[name] = res.predict(with_dates(make_rows(30, seed=1)), "linear")
    tables[name] = res.tidy()
pd.DataFrame(scores).to_csv(folder / "scores.csv", index=False)
pd.concat(tables, names=["case", "row"]).to_csv(folder / "coefficients.csv")
