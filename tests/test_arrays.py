import numpy as np
import pytest

from muphys.arrays import MANY, count_below, distinct, norms, stable_order


@pytest.mark.parametrize("length", [0, 1, 5, 3000])
@pytest.mark.parametrize("is_sorted", [False, True])
def test_the_galloping_search_agrees_with_numpy(length, is_sorted):
    rng = np.random.default_rng(length)
    table = np.sort(rng.integers(0, 2000, length))
    keys = rng.integers(-5, 2005, (MANY, 2))
    keys = np.sort(keys, axis=0) if is_sorted else keys
    assert np.array_equal(count_below(table, keys), np.searchsorted(table, keys))
    assert np.array_equal(count_below(table, keys.T, or_equal=True), np.searchsorted(table, keys.T, "right"))


@pytest.mark.parametrize("shape", [(0,), (1,), (50, 3)])
def test_distinct_values_and_norms_agree_with_numpy(shape):
    values = np.random.default_rng(0).integers(-9, 9, shape)
    assert np.array_equal(distinct(values), np.unique(values))
    assert norms(values[:, None]) == pytest.approx([np.linalg.norm(row) for row in values])


@pytest.mark.parametrize("count", [0, 1, 1024])
@pytest.mark.parametrize("unit", [1, 2**49, 2**59])
def test_a_stable_order_agrees_with_numpy(count, unit):
    values = unit * np.random.default_rng(0).integers(0, 9, count)
    assert np.array_equal(stable_order(values), np.argsort(values, kind="stable"))
