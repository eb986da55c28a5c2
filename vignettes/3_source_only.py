# %% [markdown]
# # Few labelled rows, and a large source
#
# Often the target is dear and the auxiliaries are cheap: 60 patients had the definitive test,
# while a registry holds related outcomes for a thousand more. Rows with auxiliaries and no target
# are *source-only* rows. They help to find the direction. The labelled rows then need only set its
# scale, its intercept and a small correction.
#
# We draw such a study from the paper's Scenario II, with 300 covariates, of which four matter.

# %%
import matplotlib.pyplot as plt
import pandas as pd

import auxtrans

drawn = auxtrans.simulate("II", "II", n_total=1060, alpha=0.1, p=300, random_state=0)
labelled, registry = drawn.data[:60], drawn.data[60:].drop(columns="Y0")

res = auxtrans.fit(
    "Y0 ~ . | Y1 + Y2 + Y3 + Y4", labelled, source=registry, method="adaptive", random_state=0
)
print(res.summary(max_rows=6))

# %% [markdown]
# The four largest coefficients are x1 to x4, the true ones. The registry needs the same covariates
# and at least one auxiliary. Stacking it under the labelled rows, with a missing target, does the
# same as `source=`.
#
# ## How much source is enough?

# %%
auc = {}
for size in (0, 50, 100, 250, 500, 1000):
    model = auxtrans.AuxTransfer.from_formula(
        drawn.formula, labelled, source=registry[:size] if size else None
    )
    fits = [model.fit(method, random_state=0) for method in ("crossfit", "adaptive", "target_only")]
    auc[size] = {each.method: each.evaluate(drawn.test)["auc"] for each in fits}
auc = pd.DataFrame(auc).T

ax = auc.plot(style=["o-", "s-", "--"], color=["#0072B2", "#E69F00", "black"])
ax.set(xlabel="Source-only rows", ylabel="AUC on 10,000 new rows")
plt.show()

# %% [markdown]
# The target-only lasso cannot use the source, so its line is flat. With no source at all,
# `crossfit` is no better than chance, because each of its halves has only 30 patients for 300
# covariates. Both methods that borrow gain from the source, and most of the gain has come by
# 250 rows. That is one data set. `run_study` repeats the
# draw, here with a fifth of 300 rows labelled, as the auxiliaries grow noisier with α.

# %% tags=["check"]
assert set(res.tidy().set_index("term")["standardized"].abs().nlargest(4).index) == {
    "x1",
    "x2",
    "x3",
    "x4",
}
assert auc["target_only"].nunique() == 1
assert auc.loc[0, "crossfit"] < 0.55
gain = (auc - auc.loc[0])[["crossfit", "adaptive"]]
assert (gain.loc[250] > gain.loc[1000] / 2).all()
assert (gain.loc[1000] > 0).all()

# %%
study = auxtrans.run_study(
    ["crossfit", "adaptive", "target_only"],
    5,
    scenarios=2,
    designs=2,
    sizes=300,
    p=100,
    random_state=0,
)
ax = study.plot(ax=plt.subplots()[1])

# %% [markdown]
# Borrowing stays well ahead at every α.
#
# ## What to check
#
# The source's covariates must mean what yours do, in the same units and with the same levels.
# Its patients may be sicker or healthier, since the intercept is fitted to the labelled
# rows. With so few of those, trust the ranking more than the probabilities.

# %% tags=["check"]
accuracy = study.table(["alpha"])["accuracy"].unstack()
assert (accuracy[["crossfit", "adaptive"]].min(axis=1) > accuracy["target_only"] + 0.02).all()
