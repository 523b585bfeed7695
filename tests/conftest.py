import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def data():
    """The folder of real data sets, which the project does not ship."""
    folder = Path(os.environ.get("SPLITTING_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not (folder / "sepsis_log.csv").exists():
        pytest.skip("the real data sets are absent; point SPLITTING_DATA at them")
    return folder
