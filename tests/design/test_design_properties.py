"""What must hold of every formula and every frame."""

import formulaic
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from samples import make_patients, quick

from auxtrans import AuxTransfer

COLUMNS = ["age", "bmi", "walk", "site", "grade"]
FACTORS = [
    *COLUMNS,
    "C(stage)",
    "C(site, contr.sum)",
    "C(grade, contr.poly)",
    "C(stage, Treatment(2))",
    "log(walk)",
    "scale(bmi)",
    "poly(age, 2)",
    "bs(walk, df=4)",
    "cr(bmi, df=3)",
    "I(age * bmi)",
]
AWKWARD = [
    "smoker",
    "I(smoker + drinker)",
    "I(smoker.fillna(0) + drinker)",
    "I(~smoker.fillna(False) & drinker)",
    "I(bmi.fillna(bmi.median()) > 28)",
    "I(dose >= 6.1)",
    "C(dose)",
    "I(stage * 100 * stage)",
    "I(site == 'west')",
    "I(grade > 'low')",
    "I(age - age.mean())",
]


def make_frame(seed):
    rng = np.random.default_rng(seed)
    return make_patients(90, seed).assign(
        stage=np.resize([1, 2, 3], 90),
        drinker=rng.random(90) < 0.5,
        dose=rng.choice([0.1, 6.1, 33.3], 90),
        grade=pd.Categorical.from_codes(rng.integers(0, 3, 90), ["low", "mid", "high"], True),
    )


def formulas(factors):
    def combine(inner):
        operators = st.sampled_from(["+", "+", "-", ":", "*", "/", "%in%"])
        joined = st.tuples(inner, operators, inner)
        return st.one_of(
            joined.map(" ".join),
            joined.map(lambda parts: f"({' '.join(parts)})"),
            st.tuples(inner, inner).map(lambda pair: "({} + {})**2".format(*pair)),
        )

    return st.recursive(st.sampled_from(factors), combine, max_leaves=5)


@settings(max_examples=200)
@given(covariates=formulas([*FACTORS, "(.)"]), seed=st.integers(0, 20))
@pytest.mark.filterwarnings("ignore:.*removed nothing", "ignore:A power crosses")
def test_the_design_is_formulaics(covariates, seed):
    frame = make_frame(seed)
    tidy = frame[[*COLUMNS, "stage"]]
    try:
        expected = formulaic.model_matrix(f"1 + ({covariates})", tidy).drop(columns="Intercept")
    except TypeError:  # formulaic cannot nest within no terms
        assume(False)
    assume(expected.shape[1])
    model = AuxTransfer.from_formula(
        f"failed ~ {covariates} | pain", tidy.join(frame[["failed", "pain"]])
    )
    assert model.exog_names == list(expected.columns)
    assert_allclose(model.exog, expected.astype(float), rtol=1e-12, atol=1e-12)


FLAGS = [bool, "boolean", "int8", "uint8", "float32", object, "bool[pyarrow]"]
DECIMALS = [float, "float32", "Float32", "Float64", "float32[pyarrow]", object, "Sparse[float32]"]
WHOLE = [int, "int8", "uint8", "Int16", "float16", object]
STORAGE = {
    **dict.fromkeys(["smoker", "drinker", "failed"], FLAGS),
    **dict.fromkeys(["age", "bmi", "dose"], DECIMALS),
    **dict.fromkeys(["stage", "pain"], WHOLE),
    "site": [object, "string", "category", "string[pyarrow]"],
}
terms = st.lists(st.sampled_from(FACTORS + AWKWARD), min_size=2, max_size=5, unique=True)


@settings(max_examples=60)
@given(
    terms=terms, dtypes=st.fixed_dictionaries({k: st.sampled_from(v) for k, v in STORAGE.items()})
)
def test_no_change_of_dtype_changes_a_fit(terms, dtypes):
    frame, formula = make_frame(0), f"failed ~ {' + '.join(terms)} + {terms[0]}:{terms[1]} | pain"
    stored = frame.astype(dtypes)
    res, tidy = (
        quick(each, formula, method="unsplit", lambda_pool=0.02) for each in (stored, frame)
    )
    assert list(res.params.index) == list(tidy.params.index)
    assert_allclose(res.predict(frame), tidy.predict(frame), atol=1e-5)
    assert_allclose(tidy.predict(stored), tidy.predict(frame), atol=1e-12)


@settings(max_examples=60)
@given(
    terms=terms,
    missing=st.sampled_from(["drop", "impute"]),
    batch=st.lists(st.integers(0, 89), min_size=2, max_size=6),
)
@pytest.mark.filterwarnings("ignore:.*(rows were dropped|every covariate is missing|lies outside)")
def test_a_row_predicts_the_same_alone_as_in_any_batch(terms, missing, batch):
    frame = make_frame(1).astype({"smoker": "boolean"})
    for at, name in enumerate(["smoker", "bmi", "site", "grade"]):
        frame.loc[at::9, name] = None
    res = quick(frame, f"failed ~ {' + '.join(terms)} | pain", missing=missing, lambda_pool=0.01)
    alone = [res.predict(frame.iloc[[row]]).item() for row in batch]
    assert_allclose(res.predict(frame.iloc[batch]), alone, rtol=1e-12)
    assert_allclose(res.predict(frame).iloc[batch], alone, rtol=1e-12)
