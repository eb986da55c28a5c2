import numpy as np
import pandas as pd
import pytest
import sklearn
from numpy.testing import assert_allclose
from samples import make_binary, make_outcomes
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import auxtrans
from auxtrans import AuxTransferClassifier, AuxTransferRegressor


@pytest.mark.filterwarnings("ignore:No aux reached fit", "ignore:.*has fractions")
@parametrize_with_checks(
    [AuxTransferClassifier(), AuxTransferRegressor(), AuxTransferRegressor(family="poisson")]
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.fixture
def data():
    with sklearn.config_context(enable_metadata_routing=True):
        yield make_binary().set_axis(range(500, 620))


def test_auxiliaries_are_routed_to_each_folds_fit(data):
    pipeline = make_pipeline(StandardScaler(), AuxTransferClassifier(random_state=0))
    scores = cross_val_score(
        pipeline,
        data.filter(like="x"),
        data.y,
        cv=KFold(3),
        scoring="neg_log_loss",
        params={"aux": data[["a", "b"]]},
    )
    expected = [
        auxtrans.fit("y ~ . | a + b", data.iloc[train], random_state=0).evaluate(data.iloc[test])[
            "log_loss"
        ]
        for train, test in KFold(3).split(data)
    ]
    assert_allclose(-scores, expected, atol=1e-5)


def test_fitting_without_auxiliaries_says_so(data):
    with pytest.warns(auxtrans.AuxTransWarning, match="target-only"):
        fitted = AuxTransferClassifier().fit(data.filter(like="x"), data.y)
    assert fitted.results_.method == "target_only"


def test_grid_search_over_methods(data):
    search = GridSearchCV(
        AuxTransferClassifier(random_state=0, unpenalized=["x7"]),
        {"method": ["pooled", "adaptive"]},
        cv=3,
    )
    search.fit(data.filter(like="x"), np.where(data.y, "yes", "no"), aux=data[["a", "b"]])
    best = search.best_estimator_
    assert best.results_.method == search.best_params_["method"]
    assert best.coef_[0, 7] == best.results_.params["x7"] != 0
    assert set(best.predict(data.filter(like="x"))) == {"yes", "no"}


def test_weights_groups_labels_and_sparse_names_reach_the_fit(data):
    x = (data.filter(like="x").clip(lower=1) - 1).add_prefix("gene_")
    weights = np.arange(120) % 3 + 1.0
    groups = np.arange(120) // 2
    y = pd.Series(np.where(data.y, "worse", "better"), data.index, name="result")
    aux = data[["a", "b"]]
    fitted = AuxTransferClassifier(random_state=0).fit(
        x.astype(pd.SparseDtype(float, 0)), y, aux, sample_weight=weights, groups=groups
    )
    expected = auxtrans.AuxTransfer(y, x, aux, weights=weights, groups=groups).fit(random_state=0)
    pd.testing.assert_series_equal(fitted.results_.params, expected.params, atol=1e-5)
    assert list(fitted.results_.predict(x, "class")) == list(fitted.predict(x))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_the_regressor_is_the_formulas_fit(family):
    data = make_outcomes(family).drop(columns="known")
    x = data.filter(like="x")
    options = {"family": family, "l1_ratio": 0.5, "random_state": 0}
    fitted = AuxTransferRegressor(**options).fit(x, data.y, data[["a", "b"]])
    assert_allclose(fitted.predict(x), auxtrans.fit("y ~ . | a + b", data, **options).predict(data))
