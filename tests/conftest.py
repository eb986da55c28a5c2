import os

import pytest
from hypothesis import settings
from samples import make_patients

os.environ.setdefault("MPLBACKEND", "Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def patients():
    return make_patients()
