import math

import numpy as np
import pytest
from devices import ON_EACH
from harness import run_toys, simulate_toys, toy_lattice, toy_model

from muphys import kit
from muphys.domain.storage.fields import ItemSet

pytestmark = ON_EACH

X, GROUP = kit.Field("x"), kit.Field("group", whole=True)
RNG = np.random.default_rng(3)
WIDE = RNG.normal(size=1000) * 10.0 ** RNG.integers(-200, 200, 1000)
SUMS = {
    "ordinary": RNG.normal(size=1001),
    "cancelling": RNG.permutation(np.concatenate([WIDE, -WIDE, [1e-250]])),
    "a tie in the rounding": np.array([1.0, 2.0**-53, 2.0**-200]),
    "subnormal": np.array([5e-324, 3e-310, -1e-315, -0.0]),
    "many carries": np.full(5000, -(2 - 2.0**-52)),
    "fewer items than threads": np.array([0.1, 0.2]),
    "none": np.zeros(0),
}


def reduced(values, function=lambda item, p: item.x, threads=1, precision="float64", group=0, **options):
    """Return the result of the second of two steps, which must owe nothing to the first."""
    results = []

    def model(domain):
        items = ItemSet("items", len(values), domain.precision)
        items.positions = lambda numbers: np.zeros((len(numbers), 3))
        items.declare(X, values)
        items.declare(GROUP, group)
        stage = kit.Reduce("reduce", function, items, lambda result, p: results.append(result), **options)
        return toy_model(toy_lattice(domain), [stage], sets=[items])

    with simulate_toys({"toy": model}, changes={"run.precision": precision}, threads=threads) as simulation:
        simulation.step(2)
    return results[1]


@pytest.mark.parametrize("threads", [1, 2, 3, 5])
@pytest.mark.parametrize("name", SUMS)
def test_a_sum_is_exact_on_any_number_of_threads(name, threads):
    assert reduced(SUMS[name], threads=threads).tolist() == [math.fsum(SUMS[name])]


def test_a_sum_of_float32_is_exact():
    values = SUMS["ordinary"].astype(np.float32)
    assert reduced(values, precision="float32").tolist() == [math.fsum(values.tolist())]


@pytest.mark.parametrize("how", ["sum", "min", "max"])
@pytest.mark.parametrize("threads", [1, 3])
def test_a_nan_is_never_hidden(how, threads):
    values = np.array([1.0, 2, -1, 3, 4, 5, 6])
    assert np.isnan(reduced(values, lambda item, p: kit.sqrt(item.x), threads=threads, how=how)).all()


@pytest.mark.parametrize("threads", [1, 5])
@pytest.mark.parametrize(
    ("how", "combine", "empty"), [("sum", math.fsum, 0), ("min", min, np.inf), ("max", max, -np.inf)]
)
def test_each_group_and_component_is_combined_apart(how, combine, empty, threads):
    values, group = SUMS["ordinary"], np.arange(1001) ** 2 % 3  # no square leaves 2

    def function(item, p):
        return item.x, np.array([-item.x, abs(item.x)]), 1

    found = reduced(values, function, threads, group=group, how=how, by=GROUP, groups=3)
    columns = values, -values, abs(values), np.ones(1001)
    assert found.tolist() == [*([combine(c[group == g]) for c in columns] for g in (0, 1)), [empty] * 4]


def test_a_sum_over_a_lattice_takes_each_fluid_node_once(tmp_path):
    values = np.arange(1.0, 31.0)

    def model(domain):
        lattice = toy_lattice(domain, x=values)
        total = kit.Reduce("total", lambda node, p: node.x, lattice, lambda sums, p: {"total": sums[0]})
        return toy_model(lattice, series=[total])

    assert run_toys(tmp_path, {"toy": model}).series["total"][-1] == values.sum()


@pytest.mark.parametrize("how", ["sum", "max"])
def test_an_item_of_no_group_is_left_out(how):
    groups = np.tile([0, 1, -1, 2], 10)
    found = reduced(np.arange(40.0), group=groups, by=GROUP, groups=2, how=how)
    assert found.ravel().tolist() == [getattr(np, how)(np.arange(n, 40, 4)) for n in (0, 1)]
