"""A solve does not depend on numba's cache, nor on its compiler."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import splitting as sp
from splitting._compilation import compiled

WITHOUT_THE_COMPILER = """
import numpy as np, splitting as sp

# With orthonormal columns, each answer is a shrunken target.
Q, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 40)))
target = np.tile([3.0, 4.0], 20)
for penalty, answer in [(sp.L1(1), target - 1), (sp.GroupL1(1, np.arange(40) // 2), 0.8 * target)]:
    x = sp.solve(sp.MonotoneInclusion(penalty, sp.LeastSquares(Q, Q @ target)), sp.WorkingSet()).x
    print(np.abs(x - answer).max())

# Each side of an edge moves by the weight over its width.
image = np.tile(np.repeat([0.0, 1.0], 2), (4, 1))
problem = sp.MonotoneInclusion(sp.Identity().shift(image), sp.TotalVariation(0.2, image.shape))
for solver in (sp.PrimalDual(), sp.AcceleratedPrimalDual()):
    print(np.abs(sp.solve(problem, solver).x - (0.1 + 0.8 * image)).max())
"""


def double(x):
    return 2 * x


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"], ids=["index", "code"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda data: data[:-20], lambda data: data[::-1]],
    ids=["empty", "cut", "garbled"],
)
def test_a_damaged_cache_is_replaced(cache, pattern, damage):
    compiled(double)(1)
    (file,) = cache.rglob(pattern)
    file.write_bytes(damage(file.read_bytes()))
    first, second = compiled(double), compiled(double)
    assert (first(2), second(3)) == (4, 6)
    assert (len(first.stats.cache_hits), len(second.stats.cache_hits)) == (0, 1)


def test_a_full_disk_costs_only_the_cache(cache):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    compiled(double)(1.0)  # so that numba has imported all that it needs
    kernel = compiled(double)
    # As on a full disk, a file can be made, but writing to it raises OSError.
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        value = kernel(2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert value == 4
    assert len(list(cache.rglob("*.nbc"))) == 1


def test_problems_are_solved_with_the_compiler_turned_off():
    output = subprocess.check_output(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", WITHOUT_THE_COMPILER],
        cwd=Path(sp.__file__).parents[1],
        env=os.environ | {"NUMBA_DISABLE_JIT": "1"},
    )
    assert list(map(float, output.split())) == pytest.approx([0, 0, 0, 0], abs=1e-6)
