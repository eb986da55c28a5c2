"""Called by treatment.py, in an environment that has econml: its sparse linear DR learner."""

import sys
import warnings
from pathlib import Path

import numpy as np
from econml.dr import SparseLinearDRLearner
from sklearn.linear_model import LassoCV, LogisticRegressionCV

warnings.simplefilter("ignore")
for file in Path(sys.argv[1]).glob("*.npz"):
    data, found = np.load(file), []
    for rows in (slice(data["trial_rows"]), slice(None)):
        learner = SparseLinearDRLearner(
            alpha_cov=0.05,  # tuning it for each covariate takes most of the time
            model_regression=LassoCV(cv=3),
            model_propensity=LogisticRegressionCV(Cs=5, cv=3),
            random_state=0,
        )
        learner.fit(data["y"][rows], data["treated"][rows], X=data["x"][rows], inference=None)
        found.append(learner.effect(data["new"]))
    np.save(file.with_suffix(".npy"), found)
