"""What was released stays: saved files predict as they did, and seeds give the same rules."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from saved_cases import CASES, CONTEXT, PAPER_FITS, TERMS, make_rows

import auxtrans

DATA = Path(__file__).parent / "data"
pytestmark = pytest.mark.filterwarnings("ignore::auxtrans.DataWarning")


def coefficients(version, name):
    table = pd.read_csv(DATA / f"format{version}" / "cases" / "coefficients.csv", index_col=[0, 1])
    return table.loc[name].reset_index(drop=True)


@pytest.mark.parametrize("name", CASES)
def test_a_version_1_file_predicts_as_it_did(name):
    folder = DATA / "format1" / "cases"
    res = auxtrans.load(folder / f"{name}.json", CONTEXT)
    expected = pd.read_csv(folder / "scores.csv")[name]
    assert_allclose(res.predict(make_rows(30, seed=1), "linear"), expected, rtol=1e-10)
    pd.testing.assert_frame_equal(res.tidy(), coefficients(1, name))


@pytest.mark.parametrize("name", [*PAPER_FITS, *(name for name in TERMS if name != "float32")])
def test_a_seed_gives_the_rule_that_it_gave(name):
    formula, options = CASES[name]
    res, expected = (
        auxtrans.fit(formula, make_rows(), context=CONTEXT, **options),
        coefficients(1, name),
    )
    assert list(res.params.index) == list(expected["term"])
    assert_allclose(res.params, expected["estimate"], rtol=1e-4, atol=1e-5)
