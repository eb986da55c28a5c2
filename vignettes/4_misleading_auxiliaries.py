# %% [markdown]
# # When auxiliaries mislead
#
# Borrowing from outcomes that have other causes makes a rule worse. This is *negative transfer*.
# Here one auxiliary shares the target's causes, one is noise, and two follow other covariates.

# %%
import numpy as np
import pandas as pd

import auxtrans


def draw(rows, seed):
    rng = np.random.default_rng(seed)
    x = pd.DataFrame(rng.normal(size=(rows, 100)), columns=[f"x{k}" for k in range(1, 101)])
    risk, noise = x.iloc[:, :4] @ [1, -1, 1, -0.7], rng.logistic(size=(5, rows))
    return x.assign(
        y=risk + noise[0] > 0,
        related=risk + noise[1],
        noise=noise[2],
        other1=2 * x.iloc[:, 10:15].sum(axis=1) + noise[3],
        other2=2 * x.iloc[:, 12:17].sum(axis=1) + noise[4],
    )


formula, test = "y ~ . | related + noise + other1 + other2", draw(5000, seed=100)
ways = {
    "target only": {"method": "target_only"},
    "pooled": {"method": "pooled"},
    "crossfit": {},
    "crossfit, select_aux": {"select_aux": True},
    "adaptive": {"method": "adaptive"},
}
auc = pd.DataFrame(
    {
        name: auxtrans.fit(formula, draw(200, seed), random_state=seed, **options).evaluate(test)[
            "auc"
        ]
        for name, options in ways.items()
    }
    for seed in range(8)
).mean()
auc.round(3)

# %% [markdown]
# These are test AUCs, averaged over eight studies of 200 rows. Plain pooling does worst.
# The paper's correction step repairs part of the harm, but `crossfit` still loses to ignoring the
# auxiliaries. The last two lines are the remedies, and both beat the target alone.

# %% tags=["check"]
assert (
    auc["pooled"]
    < auc["crossfit"]
    < auc["target only"]
    < min(auc["crossfit, select_aux"], auc["adaptive"])
)

# %% [markdown]
# ## Source detection
#
# `select_aux=True` pools each auxiliary with the target in turn, and measures the `change` in the
# target's cross-validated loss. It keeps the auxiliary unless the loss rises by more than the
# `noise`, the standard error of that change.

# %%
study = draw(200, seed=0)
detected = auxtrans.fit(formula, study, select_aux=True, random_state=0)
detected.sources.round(3)

# %% [markdown]
# `related` lowers the loss and is kept. The two with other causes are dropped.
#
# ## The adaptive method
#
# `method="adaptive"` is our extension, not the paper's. It fits several directions, some that
# borrow and some that don't, and weighs each by how it predicts the target out of fold.

# %%
res = auxtrans.fit(formula, study, method="adaptive", random_state=0)
print(res.summary(max_rows=6))

# %% [markdown]
# The index rests mostly on `related`, so the misleading auxiliaries do little harm. The note says
# how much was borrowed, and whether held-out patients show that it helped.

# %% tags=["check"]
assert detected.sources.loc["related", "change"] < 0
assert list(detected.sources.loc[["related", "other1", "other2"], "kept"]) == [True, False, False]
related, *others = np.abs(res._record.estimate.index_weights)
assert related > 2 * max(others)

# %% [markdown]
# ## Intervals
#
# The coefficients above are shrunken, and chosen for prediction. `debiased()` estimates the
# target's own logistic model instead. The fitted rule is only its starting point, so a covariate
# that matters just to an auxiliary, such as x13, does not look significant.

# %%
inference = res.debiased(["x1", "x2", "x3", "x4", "x5", "x13"])
print(inference.summary())
ax = inference.plot()

# %% [markdown]
# The true values are 1, -1, 1, -0.7, 0 and 0. Each interval is a 95% interval for one term named
# in advance, so about one in twenty will miss. If you picked the terms after seeing the fit, report
# the `holm` column, which adjusts for all 100 covariates.

# %% tags=["check"]
assert inference.pvalues["x13"] > 0.05
