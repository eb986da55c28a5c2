"""Treatment rules on a simulated trial of 300 and registry of 4,000, beside econml.

python benchmarks/treatment.py [--draws 20] [--econml PYTHON] [--coverage]

--econml names the Python of an environment that has econml. --coverage checks validate() instead.
"""

import subprocess
import tempfile
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from common import options, show
from scipy import special

import auxtrans

EFFECTS = np.array([2, -2, 2, -2, 1, -1, 1, -1]) / 4
#: For each registry, the strength of its hidden confounding and the factor on its effects.
REGISTRIES = {
    "no confounding": (0, 1),
    "confounding 0.5": (0.5, 1),
    "confounding 1.5": (1.5, 1),
    "reversed effects": (0.5, -1),
    "pure noise": (0, None),
}


def draw(rng, rows, confounding=None, factor=1, average=0.0, columns=100):
    """Give patients and their true benefits. Without confounding they are randomised."""
    x, frailty = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    benefit = average + (factor or 0) * (x[:, :8] @ EFFECTS)
    leaning = 0 if confounding is None else (x[:, 0] + x[:, 8]) / 2 + frailty
    arm = rng.random(rows) < special.expit(leaning)
    bias = frailty * (0.5 + (confounding or 0) * (1 + x[:, 10]))
    y = x[:, [0, 8, 9]] @ [1, 1, 0.5] + (arm - 0.5) * benefit + bias + rng.normal(size=rows)
    y = rng.permutation(y) if factor is None else y
    return pd.DataFrame(x).add_prefix("x").assign(y=y, arm=arm), benefit


def share_of_gain(predicted, benefit):
    return np.mean(np.where(predicted > 0, benefit, -benefit)) / np.abs(benefit).mean()


def one_draw(name, seed, folder):
    rng = np.random.default_rng(seed)
    (trial, _), (new, benefit) = draw(rng, 300), draw(rng, 3000)
    registry, _ = draw(rng, 4000, *REGISTRIES[name])
    both = pd.concat([trial, registry])
    if folder:
        arrays = {
            "x": both.filter(like="x"),
            "y": both["y"],
            "treated": 1 * both["arm"],
            "new": new.filter(like="x"),
        }
        np.savez(Path(folder) / f"{name} {seed}.npz", trial_rows=len(trial), **arrays)
    rules = {"trial alone": None, "with the registry": registry}
    return (
        name,
        seed,
        benefit,
        {
            label: auxtrans.treatment_rule(
                "y ~ .", trial, observational=rows, random_state=seed
            ).predict(new)
            for label, rows in rules.items()
        },
    )


def gains(chosen):
    with tempfile.TemporaryDirectory() as folder:
        found = joblib.Parallel(-1)(
            joblib.delayed(one_draw)(name, seed, chosen.econml and folder)
            for name in REGISTRIES
            for seed in range(chosen.draws)
        )
        if chosen.econml:
            subprocess.run(
                [chosen.econml, Path(__file__).with_name("econml_rule.py"), folder], check=True
            )
            for name, seed, _, rules in found:
                rules["econml, trial"], rules["econml, pooled"] = np.load(
                    Path(folder) / f"{name} {seed}.npy"
                )
    rows = [
        {
            "registry": name,
            **{label: share_of_gain(values, benefit) for label, values in rules.items()},
        }
        for name, _, benefit, rules in found
    ]
    show("Share of the possible gain", pd.DataFrame(rows).groupby("registry", sort=False).mean())


def one_validation(factor, average, seed):
    rng, alike = np.random.default_rng(seed), {"factor": factor, "average": average, "columns": 30}
    (trial, _), (new, benefit) = draw(rng, 300, **alike), draw(rng, 20_000, **alike)
    registry = draw(rng, 2000, 0.5, **alike)[0] if seed % 2 else None
    rule = auxtrans.treatment_rule("y ~ .", trial, observational=registry, random_state=seed)
    found, treat = rule.validate(), rule.predict(new) > 0
    truth = [np.mean(benefit * (treat - 0.5)), -np.mean(benefit * ~treat), np.mean(benefit * treat)]
    table = found.table().iloc[[0, 3, 4]]
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"effects": factor, "mean benefit": average, **covered, "gain claimed": found.gain_shown}


def main():
    chosen = options(__doc__, draws=20, econml="", coverage=False)
    if not chosen.coverage:
        return gains(chosen)
    found = joblib.Parallel(-1)(
        joblib.delayed(one_validation)(factor, average, seed)
        for factor, average in ((1, 0), (0.4, 0.2), (0, 0), (0, 0.3))
        for seed in range(chosen.draws)
    )
    show(
        "Coverage of the fitted rule's true values",
        pd.DataFrame(found).groupby(["effects", "mean benefit"]).mean(),
    )


if __name__ == "__main__":
    main()
