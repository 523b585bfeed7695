import numpy as np
import pandas as pd
import pytest

from rl.reading import limits


@pytest.fixture(params=[1, 40, limits.CHUNK_NUMBERS], ids="chunk{}".format)
def chunked(request, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_NUMBERS", request.param)


@pytest.fixture
def write(tmp_path):
    """Files have no suffix, so that only their content tells the format."""

    def write(content, encoding="utf-8"):
        path = tmp_path / "log"
        if callable(content):
            with path.open("wb") as file:
                content(file)
        else:
            path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def sample(rng):
    """Three episodes of four steps, of which the second is cut by a time limit."""
    step = np.arange(12)
    return pd.DataFrame(
        {
            "episode": step // 4,
            "größe": rng.normal(0, 1e6, 12),
            "tiny": rng.normal(0, 1e-6, 12),
            "action": step % 3,
            "reward": rng.normal(size=12).round(2),
            "terminated": np.isin(step, (3, 11)),
            "truncated": step == 7,
        }
    )


@pytest.fixture
def check(sample):
    """Compares a log with the transitions of the sample, written out directly."""

    def check(log, rtol=0.0):
        x, rows = sample[["größe", "tiny"]].to_numpy(), np.delete(np.arange(12), 7)
        done, steps = np.isin(rows, (3, 11)), log.whole(actions=True)
        expected = {
            "features": x[rows],
            "next_features": x[(rows + 1) % 12] * ~done[:, None],
            "reward": sample.reward.to_numpy()[rows],
            "terminated": done,
            "action": rows % 3,
            "episode": rows // 4,
            "starts": x[::4],
        }
        for name, array in expected.items():
            np.testing.assert_allclose(getattr(steps, name), array, rtol=rtol, err_msg=name, strict=True)
        return log

    return check
