"""The invariant of exact replies, as an independent auditor finds it."""

import itertools
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from risky_sites import SAME_VARIABLE, audit_site, content_of, risky_site
from site_auditor import audit_replies, few_patients

import auxtrans
from auxtrans import sites
from auxtrans.sites.exact.small_groups import Limit, orthonormal_basis, unit_length
from auxtrans.sites.patients import SitePatients

LEAKY = Path(__file__).parents[1] / "stored" / "leaky"


def small_problem(seed):
    rng = np.random.default_rng(seed)
    patients = np.unique(rng.integers(rng.choice([12, 99]), size=16), return_inverse=True)[1]
    vectors = rng.random((16, 3)) < rng.uniform(0.15, 0.6, 3)
    vectors = np.c_[np.ones(16), vectors[:, :2], vectors[:, 2] * rng.integers(1, 4, 16)]
    return vectors, patients, int(rng.integers(2, 5))


def has_small_group(vectors, patients, limit):
    """Try every few patients, and see whether the rank falls without them."""
    rank = np.linalg.matrix_rank(vectors)
    groups = itertools.combinations(range(patients.max() + 1), limit - 1)
    return any(np.linalg.matrix_rank(vectors[~np.isin(patients, g)]) < rank for g in groups)


def test_the_search_is_exhaustive_and_the_proofs_are_sound():
    verdicts = []
    for seed in range(200):
        vectors, patients, limit = small_problem(seed)
        truth = has_small_group(vectors, patients, limit)
        assert bool(few_patients(vectors.T, patients, limit)) == truth
        basis, _ = orthonormal_basis(unit_length(vectors))
        proofs = Limit(SitePatients.of(patients), limit)
        proved = not len(proofs.short_of_patients(basis))
        assert not (truth and proved)
        verdicts.append((truth, proved, proofs.none_dominate(basis)))
    # There are groups, safe sets that each proof passes, and some that only the piles pass.
    assert {(True, False, False), (False, True, True), (False, True, False)} <= set(verdicts)


@pytest.mark.parametrize("first", range(0, 60, 10))
def test_the_auditor_finds_nothing_in_generated_replies(first):
    audits = list(filter(None, (audit_site(risky_site(seed)) for seed in range(first, first + 10))))
    assert len(audits) >= 7
    for audit in audits:
        assert not audit.leaks()
        assert not audit.unexplained


def test_the_auditor_sees_a_writer_with_no_limit():
    leaks = []
    for site in map(risky_site, range(12)):
        site.plan_options["min_count"] = 1
        if audit := audit_site(site):
            audit.limit = 5
            leaks.append(bool(audit.leaks()))
    assert np.mean(leaks) > 0.6


@pytest.mark.parametrize(
    ("name", "query"),
    [
        ("missing_outcome", "los.isna()"),
        ("interaction", "male == 0 and died == 1"),
        ("indicators", "east == 1 and died == 1"),
    ],
)
def test_the_auditor_finds_the_leaks_of_format_1_and_none_today(name, query):
    rows = pd.read_csv(LEAKY / "site.csv")
    plan = sites.load_plan(LEAKY / f"plan_{name}.json")
    old = json.loads((LEAKY / f"reply_{name}.json").read_text())["reply"]
    found = audit_replies([(plan, old)], rows, same_variable=SAME_VARIABLE).leaks()
    assert rows.query(query).index.tolist() in found.values()
    assert "NOT PROTECTED" in str(sites.load_reply(LEAKY / f"reply_{name}.json"))
    new = content_of(sites.reply(plan, rows, "Leeds"))
    assert not audit_replies([(plan, new)], rows, same_variable=SAME_VARIABLE).leaks()


def test_a_later_round_of_an_older_plan_says_that_it_is_checked_alone():
    folder = LEAKY.parent / "exchange2"
    with pytest.warns(auxtrans.DataWarning, match="checked on its own"):
        sites.reply(folder / "plan2.json", pd.read_csv(folder / "lead.csv"), "Leeds")
