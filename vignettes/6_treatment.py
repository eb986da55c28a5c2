# %% [markdown]
# # Who should get the operation?
#
# A trial randomised 300 patients to surgery or usual care. A registry has 4,000 more, in which
# surgeons chose, and they chose fitter patients in ways that nobody recorded. We simulate both, so
# that we know the truth: surgery lowers pain most for those with high `damage` and low `anxiety`.

# %%
import numpy as np
import pandas as pd

import auxtrans


def patients(count, seed, randomised=True, differences=1):
    rng = np.random.default_rng(seed)
    names = ["damage", "anxiety", "weight", *(f"lab{k}" for k in range(27))]
    rows, fitness = (
        pd.DataFrame(rng.normal(size=(count, 30)), columns=names),
        rng.normal(size=count),
    )
    benefit = 0.2 + differences * (rows.damage - 0.7 * rows.anxiety)
    chance = 0.5 if randomised else 1 / (1 + np.exp(-fitness - 0.5 * rows.damage))
    operated = rng.random(count) < chance
    # In the registry, the unrecorded fitness matters most for heavier patients.
    hidden = fitness * (0.5 if randomised else 1 + 0.6 * rows.weight)
    pain = 5 + rows.damage - hidden - operated * benefit + rng.normal(size=count)
    return rows.assign(pain=pain, arm=np.where(operated, "surgery", "usual care"))


trial, registry = patients(300, seed=0), patients(4000, seed=1, randomised=False)
rule = auxtrans.treatment_rule(
    "pain ~ .", trial, "arm", observational=registry, higher_is_better=False, random_state=0
)
print(rule.summary(max_rows=5))

# %% [markdown]
# The trial bore the registry out on `damage` and `anxiety`. The registry also suggests that heavier
# patients benefit more. That is its confounding, and the trial's correction takes much of it back.

# %%
ax = rule.plot_coefficients(max_terms=6)

# %% tags=["check"]
parts = rule.tidy().set_index("term")
assert rule.gamma > 0.5
assert parts.loc["weight", "correction"] < -parts.loc["weight", "shared"] / 3 < 0

# %% [markdown]
# ## Is the rule worth following?
#
# Only held-out patients of the trial are used to answer this.

# %%
found = rule.validate()
print(found)
ax = found.plot()

# %% [markdown]
# The rule gives less pain than either arm for all, and the observed benefit rises with the
# predicted
# one. For new patients it gives the benefit, in points of pain, or the arm.

# %%
new = patients(3, seed=2).drop(columns=["pain", "arm"])
pd.concat([rule.predict(new, "benefit").round(2), rule.predict(new, "treatment")], axis=1)

# %% [markdown]
# ## When everyone benefits alike
#
# This is common. The registry's confounding still suggests a rule, but the trial does not confirm
# it.

# %%
alike = auxtrans.treatment_rule(
    "pain ~ .",
    patients(300, seed=0, differences=0),
    observational=patients(4000, seed=1, randomised=False, differences=0),
    higher_is_better=False,
    random_state=0,
)
print(alike.summary(max_rows=3))

# %% tags=["check"]
assert found.gain_shown
assert not alike.validate().gain_shown

# %% [markdown]
# ## What this assumes
#
# The trial must be properly randomised, with outcomes that are missing only by chance, and future
# patients must resemble its patients. Every covariate must be known before treatment, and the
# benefit must be roughly linear in them. The registry need not be free of confounding, but it helps
# only if a small trial can correct its bias. [The manual](../treatment.md) has the details.
