"""A Control that loops over the rows of arrays, or gives them to numba, against NumPy."""

import dots
import numba
import numpy as np
import pytest
from devices import counting_host_calls, standing_in

import muphys
from muphys import kit

DEVICES = ["cpu", "cuda", "python"]
TABLE = np.array([(2, 0.5), (0, -1.0)], [("row", np.int64), ("gain", float)])


def controlled(function, rows=5, device="cpu"):
    """The dots show the second column of the first two rows of `state`."""
    p = kit.Parameters(state=np.arange(3.0 * rows).reshape(rows, 3), total=0.0, shown=kit.Lookup([0, 0]))

    def control(clock, p):
        function(clock, p)
        p.shown[:] = p.state[:2, 1]

    def model(domain):
        show = kit.Map("show", lambda i, p: p.shown[i.id], dots.dots(domain), [dots.Y], parameters=p)
        return kit.Model(0.5, stages=[kit.Control("work", control, parameters=p), show])

    models = {"toy": model}
    return muphys.Simulation(dots.case_of(models), plugins=dots.as_plugins(models), device=device, threads=1), p


def after_ten_steps(function, device):
    with standing_in("standin" if device == "cuda" else "cpu"):
        simulation, p = controlled(function, device=device)
        with simulation, counting_host_calls() as calls:
            simulation.step(10)
            assert simulation["dots", "y"] == pytest.approx(p.state[:2, 1])
    return p.state, p.total, calls.call_count


def over_rows(clock, p):
    def work(tail, gain, is_on):
        tail += kit.where(is_on, gain * clock.time_step, 0.0)
        p.total += tail[0]

    state = p.state
    state[1, 1] += 1
    count = len(state)
    kit.for_each_row(work, [3, 1, 0], state[:, 1:], np.arange(2.0 * count).reshape(-1, 2), np.arange(count) > 0)
    state[1, 0] = state[1, 2]


@pytest.mark.parametrize("device", DEVICES)
def test_a_loop_over_rows_sees_what_was_assigned_before_it_and_its_own_changes_are_seen(device):
    state, total, calls = after_ten_steps(over_rows, device)
    assert state.tolist() == [[0, 1, 2], [20, 24, 20], [6, 7, 8], [9, 40, 46], [12, 13, 14]]
    assert total == sum((10 + 3 * n) + (4 + 2 * n) + 1 for n in range(1, 11))
    assert device == "python" or calls < 4


def test_the_code_of_a_loop_does_not_grow_with_the_rows():
    def text(rows):
        def double(clock, p):
            kit.for_each_row(lambda row: row.__imul__(2), range(rows), p.state)

        simulation, p = controlled(double, rows)
        with simulation:
            simulation.step()
            assert p.state.sum() == 3 * rows * (3 * rows - 1)
            return simulation._loop.plan.step[0].task.scalar.code.text()

    assert text(5) == text(500)


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_a_requirement_in_a_loop_holds_for_every_row(device):
    def grow(row):
        row += 1
        kit.require(row[0] < 13, "a row is too great.")

    with pytest.raises(muphys.RunError, match=r"step 4\), a row is too great"):
        after_ten_steps(lambda clock, p: kit.for_each_row(grow, [0, 3, 1], p.state), device)


@numba.njit
def add_to_rows(table, state, step):
    for entry in table:
        state[entry.row] += entry.gain * step
    if state[0, 0] < -90:
        raise ValueError


def by_numba(clock, p):
    p.state[3, 1] *= 2
    kit.call_in_place(add_to_rows, TABLE, p.state[1:], clock.time_step)
    p.total += p.state[1, 0]


@pytest.mark.parametrize("device", DEVICES)
def test_numba_changes_a_parameter_in_place_and_needs_the_host_only_on_a_gpu(device):
    state, total, calls = after_ten_steps(by_numba, device)
    doubled = 10 * 2**10 + 0.25 * (2**10 - 1)
    assert state.tolist() == [[0, 1, 2], [-2, -1, 0], [6, 7, 8], [11.5, doubled, 13.5], [12, 13, 14]]
    assert total == sum(3 - 0.5 * n for n in range(1, 11))
    assert calls < 4 if device == "cpu" else calls >= 10


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_an_exception_of_numbas_ends_the_run_at_its_step(device):
    with pytest.raises(muphys.RunError, match=r"step 5\), add_to_rows .* raised an exception"):
        after_ten_steps(lambda clock, p: kit.call_in_place(add_to_rows, TABLE, p.state, 20), device)


def in_a_branch(clock, p):
    kit.seldom(clock.time > 1, lambda: over_rows(clock, p), 0.0)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda clock, p: kit.for_each_row(print, [0, 5], p.state), "a row that one of its arrays lacks"),
        (lambda clock, p: kit.for_each_row(print, [0, 1], 2 * p.state), "Assign this one to a parameter"),
        (in_a_branch, "outside any `seldom`"),
        (lambda clock, p: kit.call_in_place(by_numba, p.state), "marked with numba.njit"),
        (lambda clock, p: kit.call_in_place(add_to_rows, TABLE, p.state[:, 1:], 1), "no slice that has gaps"),
        (lambda clock, p: kit.call_in_place(add_to_rows, p.state, p.state, 1), "numba cannot compile add_to_rows"),
        (lambda clock, p: kit.call_in_place(numba.njit(lambda x: x), 1), "it returns float64"),
    ],
)
def test_what_cannot_be_compiled_is_refused(function, words):
    with pytest.raises(muphys.InputError, match=words):
        controlled(function)
