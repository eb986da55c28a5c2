# %% [markdown]
# # How it works
#
# This page follows the paper's algorithm, which is what `fit` runs by default.
#
# Fit one logistic lasso to several related outcomes at once, and you get a direction $w$ that is
# precise, because it has seen more outcomes, but biased, because they are not the target. The
# target's own coefficients $\beta$ can differ from it in two ways:
#
# $$\beta = \gamma w + \delta.$$
#
# *Within-subspace* bias is a wrong length. One number, $\gamma$, mends it. *Against-subspace*
# bias is a wrong direction. It needs a correction $\delta$, which is cheap to learn if it has few
# non-zero entries.

# %%
import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import auxtrans

BLUE, ORANGE = "#0072B2", "#E69F00"
figure, panels = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
cases = {"Wrong length": (2, 1), "Wrong length and direction": (2, 1.9)}
for ax, (title, beta) in zip(panels, cases.items(), strict=True):
    ax.axline((0, 0), (2, 1), color="0.7", linestyle=":")
    arrows = [((0, 0), (1, 0.5), BLUE, "w"), ((1, 0.5), (2, 1), "0.4", "γw")]
    arrows += [((2, 1), beta, ORANGE, "δ")] * (beta != (2, 1))
    for start, end, colour, name in arrows:
        ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": colour, "lw": 2})
        ax.text(*(np.add(start, end) / 2 + (0.1, -0.15)), name, color=colour, size=13)
    ax.plot(*beta, "k*", markersize=12)
    ax.text(beta[0] - 0.2, beta[1] + 0.1, "β", size=13)
    ax.set(
        title=title, xlim=(0, 2.6), ylim=(0, 2.3), xlabel="coefficient 1", ylabel="coefficient 2"
    )

# %% [markdown]
# ## A study where we know the truth
#
# Three auxiliaries depend on x1 to x6. The target depends on them twice as strongly, and on x7
# as well.

# %%
rng = np.random.default_rng(0)
x = pd.DataFrame(rng.normal(size=(800, 60)), columns=[f"x{k}" for k in range(1, 61)])
shared = x.iloc[:, :6] @ [0.6, -0.6, 0.6, -0.6, 0.4, 0.4]
latent = {"y": 2 * shared + 1.5 * x["x7"], "a1": shared, "a2": shared + 1, "a3": shared - 1}
data = x.assign(**{name: score + rng.logistic(size=800) > 0 for name, score in latent.items()})

res = auxtrans.fit("y ~ . | a1 + a2 + a3", data, random_state=0)
print(res.gamma.round(2).to_string())
ax = res.plot_coefficients(max_terms=10)

# %% [markdown]
# In both halves $\hat\gamma$ is above 1: the pooled direction was too short. The largest
# correction $\hat\delta$ goes to x7, the covariate that the auxiliaries know nothing about.

# %% tags=["check"]
assert (res.gamma > 1).all()
assert res.delta.mean(axis=1).abs().idxmax() == "x7"

# %% [markdown]
# ## Step 1: pool
#
# With outcomes coded $\pm 1$ and $\phi(m) = \log(1 + e^{-m})$, the paper's equation 2 is
#
# $$\min_{w, c} \frac1N \sum_i \sum_j \phi\{y_{ij}(x_i^\top w + c_j)\} + \lambda \|w\|_1.$$
#
# The fit uses a compiled solver, but hands you the same problem in cvxpy. Its penalty weighs each
# coefficient by its covariate's standard deviation.

# %%
pooled = res.pooled_problem(half=1)
pooled.solve(solver=cp.CLARABEL)
pd.DataFrame({"cvxpy": pooled.var_dict["w"].value, "fit": res.w[1]}).head(7).round(4)

# %% [markdown]
# ## Step 2: rescale and correct
#
# The paper calls this step calibration, but it is not about the calibration of risks. Its
# equation 4 uses the target alone.
# Any $\gamma$ could be made up for by some $\delta$, so the
# paper holds one entry of $\delta$ at zero, which pins $\gamma$ down:
#
# $$\min_{\delta_k = 0, \gamma, c} \frac1n \sum_i \phi\{y_{i0}(x_i^\top \delta
# + \gamma x_i^\top \hat w + c)\} + \tilde\lambda \|\delta\|_1.$$

# %%
correction = res.calibration_problem(half=1)
correction.solve(solver=cp.CLARABEL)
print(
    f"gamma from cvxpy: {correction.var_dict['gamma'].value:.4f}, from the fit: {res.gamma[1]:.4f}"
)

# %% tags=["check"]
assert np.allclose(pooled.var_dict["w"].value, res.w[1], atol=1e-3)
assert abs(correction.var_dict["gamma"].value - res.gamma[1]) < 1e-3

# %% [markdown]
# Both penalties are chosen by cross-validation within the half. A curve ends once it has clearly
# turned.

# %%
ax = res.plot_cv()

# %% [markdown]
# ## Step 3: choose k, swap and average
#
# Each column $k$ that the pool selected gives a candidate rule, and $k^*$ is the one with the least
# loss on the other half. Most candidates lie on one level: their $\delta_k$ was zero anyway, so
# they are the same rule. The worst is x7, since holding its correction at zero forbids the one
# repair that is needed.

# %%
ax = res.plot_candidates()

# %% tags=["check"]
for _, tried in res.candidates.groupby("half"):
    assert tried.set_index("k")["loss"].idxmax() == "x7"
    assert tried["loss"].value_counts().iloc[0] > len(tried) / 2

# %% [markdown]
# All this was done on one half of the rows. The halves then swap roles, and the two rules are
# averaged. The summary has a line for each half.

# %%
print(res.summary(max_rows=4))

# %% [markdown]
# [Reading the summary](../summary.md#the-directions) explains the columns of those lines.
