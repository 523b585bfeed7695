"""How the weights of `GroupL1` find their groups."""

import numpy as np
import pandas as pd
import pytest

import splitting as sp

DAYS = pd.to_datetime(["2020-01-01", "2020-01-02"])


@pytest.mark.parametrize("labels", [["a", "b"], [0, 1], [1, 2], [False, True], DAYS], ids=str)
@pytest.mark.parametrize("dtype", [None, "category"])
def test_a_series_of_weights_is_matched_by_label(labels, dtype):
    # Each group has the length 2√size and the weight √size, so it is halved.
    groups = pd.Series([labels[0], *[labels[1]] * 3], dtype=dtype)
    penalty = sp.GroupL1(groups.value_counts() ** 0.5, groups)
    x = sp.solve(sp.MonotoneInclusion(sp.Identity().shift([2.0] * 4), penalty)).x
    np.testing.assert_allclose(x, 1)


@pytest.mark.parametrize("groups", [["b", "a"], [1, 0], [2, 1]])
def test_a_series_with_the_default_index_is_read_in_order(groups):
    np.testing.assert_allclose(sp.GroupL1(pd.Series([1, 3]), groups).resolvent([5, 5], 1), [2, 4])


def test_a_series_may_hold_the_weights_of_absent_groups():
    np.testing.assert_allclose(sp.GroupL1(pd.Series([1, 2, 3]), [2, 0]).resolvent([5, 5], 1), [2, 4])


@pytest.mark.parametrize(
    ("index", "message"), [("ac", "no entry for the group 'b'"), ("aa", "more than once")]
)
def test_a_series_whose_labels_do_not_fit_is_refused(index, message):
    with pytest.raises(ValueError, match=message):
        sp.GroupL1(pd.Series([1, 2], index=list(index)), ["a", "b"])
