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


@pytest.fixture(scope="session")
def cluster():
    """Two worker processes, on loopback."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as local:
        yield local


@pytest.fixture
def steps(rng):
    """Episodes in which V = 5 + 0.002·big − 300·small exactly, and `idle` plays no part."""
    import pandas as pd

    table = pd.DataFrame(rng.normal([1000, 0, 7], [500, 0.01, 1], (600, 3)), columns=["big", "small", "idle"])
    done = np.arange(600) % 6 == 5
    value = (5 + 0.002 * table.big - 300 * table.small).to_numpy()
    reward = value - 0.9 * np.roll(value, -1) * ~done
    return table.assign(fixed=3, Episode=np.arange(600) // 6, Action="go", Reward=reward, Terminated=done)
