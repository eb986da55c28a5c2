"""A short run of the generated studies. benchmarks/generated_studies.py makes a long one."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import study_life
from study_generator import draw_study
from study_life import Life, live

import auxtrans
from auxtrans.estimators.methods import METHODS
from auxtrans.families.base import FAMILIES
from auxtrans.families.baseline import Baseline
from auxtrans.options import FIT_OPTIONS, READ_OPTIONS

#: More than one turn of every method and family.
SEEDS = range(48)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_step_gives_finite_numbers_or_is_refused_for_lack_of_data(seed):
    life = live(draw_study(seed))
    assert not life.faults, "\n".join(life.faults.values())
    assert len(life.done) >= 8 or "fit" in life.refusals


def test_the_short_run_has_every_method_in_every_family():
    drawn = {(s.fitting["method"], s.population.family) for s in map(draw_study, SEEDS)}
    assert drawn == {(name, f) for name, method in METHODS.items() for f in method.families}
    assert {family for _, family in drawn} == set(FAMILIES)


def test_every_option_of_a_fit_is_drawn():
    drawn = {name for s in map(draw_study, range(250)) for name in (*s.reading, *s.fitting)}
    of_the_machine = {"random_state", "n_jobs", "progress", "context", "max_design_gb"}
    assert {*FIT_OPTIONS, *READ_OPTIONS} - drawn == of_the_machine


def _not_finite(life):
    replace(life.res._rule, baseline=Baseline(np.nan))


@pytest.mark.parametrize(
    "step",
    [
        _not_finite,
        lambda life: life.res.params["absent"],
        lambda life: np.zeros(1) / 0,
        lambda life: warnings.warn("going away", FutureWarning, stacklevel=1),
        lambda life: study_life.finite([1, np.inf]),
        lambda life: study_life.readable("AUC nan (0.5 to 0.7)"),
        lambda life: life.res.predict(which="risk"),
    ],
)
def test_each_kind_of_fault_is_caught(step, patients, tmp_path):
    res = auxtrans.fit("failed ~ age", patients, method="target_only", lambda_cal=0.01)
    life = Life(None, tmp_path, res)
    life.attempt(step)
    assert life.faults
    assert not life.refusals
