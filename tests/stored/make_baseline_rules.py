"""Write saved rules that have a baseline, with their predictions for R's stored patients.

Run from the tests folder. Never replace a released file.
"""

import sys
from pathlib import Path

sys.path.insert(0, "support")
from timed_samples import R_DATA

import auxtrans
from auxtrans.storage.fit_schema import VERSION

CASES = {
    "cox": ("Surv(time, event) ~ rcs(x1, 3) + I(x2^2) + arm | grade", {}),
    "strata": ("Surv(12 * time, cause == 1) ~ x1 + strata(centre) + offset(known) | grade", {}),
    "competing": ("Surv(time, cause) ~ x1 + cut(x2, c(-Inf, 0, 2, Inf)) | grade", {"positive": 1}),
    "ordinal": ("grade ~ x1 + I(arm %in% c('b')) | Surv(time, event)", {"family": "ordinal"}),
}

folder = Path("stored") / f"format{VERSION}" / "baselines"
folder.mkdir(parents=True)
for name, (formula, options) in CASES.items():
    res = auxtrans.fit(formula, R_DATA, method="adaptive", random_state=0, **options)
    res.save(folder / f"{name}.json")
    predictions = res.predict(R_DATA[:8]).assign(concordance=res.evaluate(R_DATA)["concordance"])
    predictions.to_csv(folder / f"{name}.csv", index=False)
