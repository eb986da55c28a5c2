"""Differentially private replies: their sensitivity, their noise, and the lead's use of them."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import FORMULA, hospital, network, replies
from numpy.testing import assert_allclose
from scipy import integrate, stats

import auxtrans
from auxtrans import sites
from auxtrans.__main__ import main
from auxtrans.sites.private import gaussian_noise


@pytest.fixture(scope="module")
def plan():
    return sites.plan(FORMULA, hospital(120, 0, target=True), random_state=0)


@pytest.fixture
def without_noise(monkeypatch):
    monkeypatch.setattr(gaussian_noise, "add_noise", lambda values, sd: values)


@pytest.fixture
def seeded_noise(monkeypatch):
    rng = np.random.default_rng(0)
    monkeypatch.setattr(gaussian_noise, "add_noise", rng.normal)


def private(plan, rows, **options):
    with warnings.catch_warnings(action="ignore", category=auxtrans.DataWarning):
        return sites.reply(plan, rows, "Leeds", **{"epsilon": 4, **options})


def distance_in_sds(one, other):
    one, other = one.figures, other.figures
    assert one.sds == other.sds
    return np.sqrt(
        sum(np.sum((one.sums[k] - other.sums[k]) ** 2) / one.sds[k] ** 2 for k in one.sds)
    )


def delta_by_integration(epsilon, distance):
    """Integrate what N(distance, 1) has beyond exp(epsilon) times N(0, 1)."""

    def excess(x):
        return stats.norm.pdf(x - distance) - np.exp(epsilon + stats.norm.logpdf(x))

    start = epsilon / distance + distance / 2
    return integrate.quad(excess, start, start + 12, epsabs=1e-14)[0]


@pytest.mark.parametrize("epsilon", [0.01, 0.5, 4, 30])
def test_the_noise_is_just_what_the_guarantee_needs(epsilon):
    noise = gaussian_noise.noise_per_sensitivity(epsilon)
    assert delta_by_integration(epsilon, 1 / noise) == pytest.approx(1e-6, rel=1e-4)
    together = gaussian_noise.epsilon_of_several(epsilon, 3)
    assert delta_by_integration(together, np.sqrt(3) / noise) == pytest.approx(1e-6, rel=1e-4)
    if epsilon < 1:  # where the classical bound holds, it is more than enough
        assert noise < np.sqrt(2 * np.log(1.25e6)) / epsilon


def neighbours(rng):
    """Yield one patient's rows: ordinary, extreme, undefined, and many."""
    for visits in (1, 1, 1, 7):
        rows = hospital(visits, rng.integers(1000), target=True)
        yield rows
        for size in (50, 1e9, 1e300):
            yield rows.assign(**{f"x{k}": size * rng.choice([-1, 1], visits) for k in range(5)})
        yield rows.assign(score=1e200, early=77, smoker=-5, ward="moon")
        yield rows.assign(score=np.nan, early=np.nan)
        yield rows.assign(x0=np.nan)


@pytest.mark.parametrize(
    "formula", [FORMULA, "y ~ x0 * x1 + x2 * ward + np.exp(x3) | early + score"]
)
def test_no_patient_moves_the_sums_beyond_the_sensitivity(formula, without_noise):
    plan = sites.plan(formula, hospital(120, 0, target=True), random_state=0)
    rows = hospital(30, 1, target=True).assign(who=range(30))
    without = private(plan, rows, id="who")
    distances = []
    for patient in neighbours(np.random.default_rng(0)):
        try:
            added = private(plan, pd.concat([rows, patient.assign(who=99)]), id="who")
        except auxtrans.DataError as error:
            assert "infinite" in str(error)
            continue
        distances.append(distance_in_sds(without, added))
    allowed = 1 / gaussian_noise.noise_per_sensitivity(4)
    assert len(distances) >= 20
    assert 0.95 * allowed < max(distances) <= allowed * (1 + 1e-12)


def test_nothing_but_the_noisy_sums_depends_on_the_rows(plan):
    rows = hospital(200, 1)
    odd = hospital(9, 2).assign(
        smoker=0, early=0, score=np.nan, ward="east", x0=lambda d: d.x0 * 99
    )
    contents = [private(plan, data)._content() for data in (rows, odd)]
    sums = [content["private"].pop("sums") for content in contents]
    assert contents[0] == contents[1]
    assert [len(each) for each in sums[0].values()] == [len(each) for each in sums[1].values()]
    assert not {"rows", "withheld", "columns"} & set(contents[0])


def test_the_noise_is_fresh_and_has_the_stated_size():
    plan = sites.plan(FORMULA, hospital(120, 0, 60, target=True), random_state=0)
    rows = hospital(100, 1, 60)
    first, second = (private(plan, rows).figures for _ in range(2))
    noise = (first.sums["products"] - second.sums["products"]) / first.sds["products"] / np.sqrt(2)
    # No seed can fix OpenDP's draws, so the test is one that chance fails once in 10^9.
    assert stats.kstest(noise, "norm").pvalue > 1e-9
    assert all((first.sums[kind] != second.sums[kind]).all() for kind in first.sums)


def test_with_no_noise_the_sums_are_those_of_the_clipped_rows(plan, without_noise):
    rows = hospital(200, 1)
    figures, bounds = private(plan, rows).figures, plan.bounds
    x = np.c_[rows.filter(like="x"), rows.ward == "north", rows.ward == "süd", rows.smoker]
    u = np.clip((x - bounds.centre) / bounds.scale, -bounds.radius, bounds.radius)
    u *= np.minimum(1, bounds.radius / np.linalg.norm(u, axis=1))[:, None]
    assert figures.rows == 200
    assert_allclose(figures.products, u.T @ u)
    assert_allclose(figures.sums["associations"][:8], (2 * rows.early - 1) @ u)


def test_the_lead_gains_from_mixed_replies_and_loses_little_to_pure_noise(seeded_noise):
    test, gains = hospital(3000, 999, 15, target=True), []
    for seed in range(4):
        lead, others = network(4, 600, 15, lead_rows=60, seed=seed)
        plan = sites.plan(FORMULA, lead, random_state=seed)
        noisy = replies(plan, others, epsilon=4)
        mixed = [*noisy[1:], sites.reply(plan, others["site 0"], "site 0")]
        with warnings.catch_warnings(action="ignore", category=auxtrans.DataWarning):
            fits = [
                sites.fit(plan, lead, each)
                for each in (noisy, mixed, replies(plan, others, epsilon=0.001))
            ]
        alone = auxtrans.fit(FORMULA, lead, method="adaptive", random_state=seed).evaluate(test)
        gains.append([res.evaluate(test)["auc"] - alone["auc"] for res in fits])
    assert (np.mean(gains, axis=0) > [0.005, 0.005, -0.005]).all()
    assert fits[1].sites["epsilon"].fillna(0).tolist() == [0, 4, 4, 4]
    assert "Private replies" in str(fits[1].summary())


def test_one_private_reply_serves_every_round(seeded_noise, tmp_path):
    lead, others = network(2)
    first = sites.plan(FORMULA, lead, random_state=0)
    sites.reply(first, hospital(900, 5), "York", epsilon=4).save(file := tmp_path / "york.json")
    second = sites.refine(first, lead, [file, *replies(first, others)])
    res = sites.fit(second, lead, [file, *replies(second, others)])
    assert res.sites.loc["York", "agreement"] > 5
    assert "2 of them have epsilon = 5.9" in " ".join(str(sites.load_reply(file)).split())
    with pytest.raises(auxtrans.DataError, match="another plan"):
        sites.fit(sites.plan(FORMULA, lead, random_state=1), lead, [file])


def test_the_command_takes_epsilon_and_id(plan, tmp_path, capsys):
    plan.save(tmp_path / "plan.json")
    hospital(200, 1).to_csv(tmp_path / "rows.csv", index_label="who")
    files = [str(tmp_path / name) for name in ("plan.json", "rows.csv", "out.json")]
    options = ["--site", "A", "--epsilon", "2", "--id", "who", "--out", files[2]]
    assert main(["reply", *files[:2], *options]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "epsilon = 2 and delta = 1e-06, between data with and without any one patient" in printed
    assert json.loads(Path(files[2]).read_text())["reply"]["private"]["epsilon"] == 2


def test_what_cannot_be_private_is_refused(plan):
    rows = hospital(200, 1)
    for epsilon in (0, -1, np.inf, np.nan, True, "4"):
        with pytest.raises(auxtrans.OptionError, match="epsilon must be"):
            sites.reply(plan, rows, "Leeds", epsilon=epsilon)
    with pytest.raises(auxtrans.DataError, match="Recode it to the plan's labels"):
        sites.reply(plan, rows.assign(early=rows.early.map({0: "A", 1: "B"})), "Leeds", epsilon=4)
    older = Path(__file__).parents[1] / "stored" / "exchange2" / "plan1.json"
    with pytest.raises(auxtrans.StorageError, match="Ask the lead to write it again"):
        sites.reply(older, rows, "Leeds", epsilon=4)
    with pytest.warns(auxtrans.DataWarning, match="The guarantee is for one row"):
        sites.reply(plan, pd.concat([rows, rows]), "Leeds", epsilon=4)


def test_the_site_is_told_when_its_sums_say_little(plan):
    rows = hospital(200, 1)
    lacking = sites.plan(FORMULA, hospital(120, 0, target=True).assign(score=np.nan))
    cases = {
        "'early' is constant or empty": (plan, rows.assign(early=np.nan), None),
        "With 3 patients": (plan, rows, "ward"),
        "all your values are on one side": (lacking, rows.assign(score=rows.score + 50), None),
        "takes 'score' to be 0 or 1": (lacking, rows, None),
    }
    for said, (asked, data, name) in cases.items():
        with pytest.warns(auxtrans.DataWarning, match=said):
            sites.reply(asked, data, "Leeds", epsilon=4, id=name)
