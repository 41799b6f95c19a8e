"""Runs of tasks with no host call give what Python gives, task by task, and leave Python out."""

import sys
from types import SimpleNamespace
from unittest import mock

import dots
import numpy as np
import pytest
import standin
from devices import counting_host_calls, standing_in
from samples import CASES

import muphys
from muphys import kit
from muphys.kernels.backends.cuda import ptx
from muphys.schedule import loop
from muphys.schedule.executor import Executor

HEIGHT, NOISE = kit.Field("height"), kit.Field("noise")


@pytest.fixture(autouse=True)
def however_slow(monkeypatch):
    monkeypatch.setattr(loop, "LONGEST_RUN", 1e9)


def by_python():
    return mock.patch.object(Executor, "_has_program", False)


def stepped(case, steps, **options):
    with muphys.Simulation(case, **options) as simulation:
        simulation.step(steps)
        sets = simulation._loop.plan.sets
        state = {
            (items.name, name): buffer.read()[:, items.numbers()]
            for items in sets
            for name, buffer in items.buffers.items()
        }
        return simulation.time, simulation.series(), simulation.warnings, state


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("name", CASES)
def test_no_bit_depends_on_who_launches_the_kernels(name, threads):
    *figures, state = stepped(CASES[name](), 41, threads=threads)
    with by_python():
        *expected_figures, expected = stepped(CASES[name](), 41, threads=threads)
    np.testing.assert_equal(figures, expected_figures)
    np.testing.assert_equal(state, expected)


class Rising(kit.Physics):
    """Beads rise by the time in each step. The first is warned of at one height, and ends the run at another."""

    def model(self, domain):
        beads = kit.Particles("beads", domain.extent(), np.array([[0.2, 0.5, 0.5], [0.7, 0.5, 0.5]]))
        beads.declare(HEIGHT, [0.5, 0])

        def rise(i, p):
            kit.expect(i.height < 30 * 29 / 2, "a bead is high.")
            kit.require(i.height < 70 * 69 / 2, "a bead is too high.")
            return i.height + p.time

        def drift(i, p):
            return np.array([1e-3, 0, 0]) * p.time_step

        stages = [kit.Map("rise", rise, beads, [HEIGHT]), kit.Map("drift", drift, beads, [kit.DISPLACEMENT])]
        return kit.Model(time_step=1.0, sets=[beads], stages=stages)


def rising(physics=Rising, **options):
    cube = {"shape": "box", "from": [0, 0, 0], "to": [1, 1, 1]}
    case = {"run": {"steps": 99}, "domain": {"geometry": cube, "spacing": 0.1}, "rising": {}}
    return muphys.Simulation(
        case, plugins=[SimpleNamespace(muphys_physics=kit.hook(lambda: {"rising": physics}))], **options
    )


def test_many_steps_pass_with_no_host_and_an_assertion_still_names_its_step_and_place():
    with rising() as simulation, counting_host_calls() as calls:
        simulation.step(60)
        assert calls.call_count < 20  # of 125; a sort is followed by one step in Python
        assert simulation["beads", "height"].tolist() == [0.5 + 60 * 59 / 2, 60 * 59 / 2]
        assert simulation.warnings == ["At t = 31 s (step 31), at (230 mm, 500 mm, 500 mm), a bead is high."]
        assert simulation._loop.plan.sets[0].drift.array[0] == pytest.approx(
            0.011, rel=1e-5
        )  # since the sort in step 48
        with pytest.raises(muphys.RunError, match=r"step 71\), at \(270 mm, .* too high"):
            simulation.step(60)
        assert simulation.steps == 71


def test_particles_that_a_host_adds_are_met_in_the_same_step():
    class Growing(kit.Physics):
        def model(self, domain):
            beads = kit.Particles("beads", domain.extent(), np.array([[0.5, 0.5, 0.5]]))
            beads.declare(HEIGHT, 0)
            add = kit.Host("add", lambda clock, p: beads.add(np.array([[0.5, 0.5, 0.5]])), every=5)
            count = kit.PairSum("count", lambda i, j, pair, p: 1.0, beads, {beads: 0.1}, [HEIGHT])
            return kit.Model(time_step=1.0, sets=[beads], stages=[add, count])

    with rising(Growing) as simulation:
        for steps in range(1, 18):
            simulation.step()
            assert set(simulation["beads", "height"]) == {2 + (steps - 1) // 5}


def controlled(function, device="cpu"):
    class Controlled(kit.Physics):
        def model(self, domain):
            beads = kit.Particles("beads", domain.extent(), np.array([[0.5, 0.5, 0.5]]))
            beads.declare(HEIGHT, 0)
            p = kit.Parameters(total=0.0, wave=np.zeros(2), gains=kit.Lookup([0, 0]), fixed=3.0)
            p.declare(["total", "wave", "gains"])
            stages = [
                kit.Control("follow", function, parameters=p, phase="prepare"),
                kit.Map("rise", lambda i, p: p.wave[1] + p.gains[i.id + 1], beads, [HEIGHT], parameters=p),
            ]
            series = [kit.Host("tell", lambda clock, p: {"total": p.total}, parameters=p)]
            return kit.Model(time_step=0.5, sets=[beads], stages=stages, series=series)

    return rising(Controlled, device=device)


def follow(clock, p):
    p.total += clock.step + 1e-9
    p.wave = np.array([clock.time_step, kit.sin(clock.time)])
    p.gains[1] = p.fixed * (clock.step % 7)


@pytest.mark.parametrize("device", ["cpu", "python", "cuda"])
def test_a_control_sets_parameters_in_float64_for_the_kernels_and_the_host(device):
    kind = "standin" if device == "cuda" else "cpu"
    with standing_in(kind), controlled(follow, device) as simulation, counting_host_calls() as calls:
        simulation.step(100)
        assert simulation.series()["total"] == pytest.approx(99 * 50 + 1e-7, rel=1e-13)
        assert simulation["beads", "height"] == pytest.approx(np.sin(49.5) + 3 * (99 % 7), rel=1e-6)
        assert device == "python" or calls.call_count < 10


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda clock, p: {"total": 1.0}, "is compiled, and can return nothing. Assign to parameters"),
        (lambda clock, p: setattr(p, "fixed", 1.0), "the parameter fixed is a constant"),
        (lambda clock, p: setattr(p, "total", max(p.total, 1)), "cannot steer `if`"),
        (lambda clock, p: p.gains.__setitem__(0, 1.0) or p.gains[clock.step % 2], "must now be a plain number"),
        (lambda clock, p: setattr(clock, "time_step", clock.time_step / 2), "without reading it first"),
        (lambda clock, p: setattr(clock, "time_step", 0.1), "sets the time step of a model that fixes it"),
    ],
)
def test_a_control_that_cannot_be_compiled_is_refused(function, words):
    with pytest.raises(muphys.InputError, match=words):
        controlled(function)


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_a_control_that_fails_a_requirement_ends_the_run_after_its_step(device):
    def watch(clock, p):
        kit.expect(clock.time < 10, "it is getting late.")
        kit.require(clock.time < 20, "it is too late.")

    with standing_in("standin" if device == "cuda" else "cpu"), controlled(watch, device) as simulation:
        with pytest.raises(muphys.RunError, match=r"t = 20.5 s \(step 41\), it is too late"):
            simulation.step(100)
        assert simulation.warnings == ["At t = 10.5 s (step 21), it is getting late."]


def test_a_pulse_needs_no_host_for_its_waveforms_and_outlets(tmp_path):
    (tmp_path / "pulse.txt").write_text("".join(f"{t} {1 + 0.3 * np.sin(np.pi * t)}\n" for t in np.linspace(0, 2, 21)))
    pulse = {"file": tmp_path / "pulse.txt", "mean": "0.1 mL/s"}
    changes = {"run": {"cycles": 1, "start": "rest"}, "domain.spacing": 0.5, "lbm.openings": {"1": {"flow": pulse}}}
    with muphys.Simulation("pipe", changes=changes) as simulation:
        simulation.step(2)
        with counting_host_calls() as calls:
            simulation.step(100)
        names = [simulation._loop.plan.step[call.args[1]].stage.name for call in calls.call_args_list]
    assert set(names) == {"correct the walls for curvature", "weigh a sample", "average over the wall"}


class Slowing(kit.Physics):
    """The time step is one over the greatest height, which grows by the step. It fails once that reaches `limit`."""

    limit: float = 1e9

    def model(self, domain):
        points = kit.Particles("beads", domain.extent(), np.array([[0.2, 0.5, 0.5], [0.7, 0.5, 0.5]]))
        points.declare(HEIGHT, [2.0, 0])
        p = kit.Parameters(greatest=0.0)

        def note(found, p):
            p.greatest = found[0]

        def bound(clock, p):
            clock.time_step = kit.where(p.greatest < self.limit, 1 / p.greatest, 0)

        stages = [
            kit.Control("bound", bound, parameters=p, phase="prepare"),
            kit.Map("rise", lambda i, p: i.height + p.time_step, points, [HEIGHT]),
            kit.Reduce("note", lambda i, p: i.height, points, note, "max", parameters=p, phase="forces", compiled=True),
        ]
        return kit.Model(max_time_step=0.3, stages=stages)


@pytest.mark.parametrize("device", ["cpu", "cuda", "python"])
def test_a_device_chooses_its_own_time_steps(device):
    height, time = 2.0, 0.0
    for _ in range(100):
        step = min(1 / height, 0.3)
        height, time = height + step, time + step
    kind = "standin" if device == "cuda" else "cpu"
    with standing_in(kind), rising(Slowing, device=device) as simulation, counting_host_calls() as calls:
        simulation.step(100)
        assert (simulation.time, *simulation["beads", "height"]) == pytest.approx((time, height, time), rel=1e-5)
        assert device == "python" or calls.call_count < 20  # of 300


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_a_bound_of_zero_ends_the_run_at_its_step(device):
    def failure():
        with (
            standing_in("standin" if device == "cuda" else "cpu"),
            rising(Slowing, device=device, changes={"rising.limit": 9}) as simulation,
            pytest.raises(muphys.RunError, match="bounds the time step by 0 s") as error,
        ):
            simulation.step(100)
        return str(error.value)

    found = failure()
    with by_python():
        assert found == failure()


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_a_model_with_a_longer_fixed_step_counts_its_own_steps_with_no_host(device):
    asked = []

    def adding(name, time_step):
        """In every other step of its own, it adds that step's number and its time."""
        p = kit.Parameters(step=0.0)
        note = kit.Control("note", lambda clock, p: setattr(p, "step", clock.step + clock.time), parameters=p)
        ask = kit.Host("ask", lambda clock, p: asked.append(clock.step), idle_steps=lambda clock, p: 24)

        def model(domain):
            add = kit.Map("add", lambda i, p: i.y + p.step, dots.dots(domain, name), [dots.Y], parameters=p, every=2)
            return kit.Model(time_step, stages=[note, add, *([ask] if name == "slow" else [])])

        return model

    models = {"slow": adding("slow", 3.0), "quick": adding("quick", 1.0)}
    with (
        standing_in("standin" if device == "cuda" else "cpu"),
        dots.simulation(models) as simulation,
        counting_host_calls() as calls,
    ):
        simulation.step(160)
        assert simulation["quick", "y"][0] == sum(2 * n for n in range(0, 160, 2))
        assert simulation["slow", "y"][0] == sum(4 * n for n in range(0, 54, 2))
    assert asked == [0, 25, 50] and calls.call_count < 10


class Halving(kit.Physics):
    """Step n multiplies the heights by 2^(n + 1), and so takes n + 1 passes to halve them to what they were."""

    most: int = 99

    def model(self, domain):
        beads = kit.Particles("beads", domain.extent(), np.array([[0.2, 0.5, 0.5], [0.7, 0.5, 0.5]]))
        beads.declare(HEIGHT, [0.25, 0.75])
        beads.declare(NOISE, 0)
        p = kit.Parameters(greatest=0.0, factor=1.0, tests=0.0)

        def halve(i, p):  # the second bead is warned of a pass before the first
            kit.expect((p.time < 9) | (i.height != 48) & (i.height != 8), "a bead is on its way.")
            return i.height / 2

        def is_low(p):
            p.tests += 1
            kit.expect(p.tests < 100, "it is a long way.")
            return p.greatest < 1

        def note(found, p):
            p.greatest = found[0]

        measure = kit.Reduce("note", lambda i, p: i.height, beads, note, "max", parameters=p, compiled=True)
        shake = kit.Repeat(
            "twice", None, [kit.Map("shake", lambda i, p: i.noise + kit.normal(i), beads, [NOISE])], most=2
        )
        one_pass = [kit.Map("halve", halve, beads, [HEIGHT]), shake, measure]
        stages = [
            kit.Control("double", lambda clock, p: setattr(p, "factor", 2 * p.factor), parameters=p),
            kit.Map("grow", lambda i, p: p.factor * i.height, beads, [HEIGHT], parameters=p),
            measure,
            kit.Repeat("shrink", is_low, one_pass, most=self.most, compiled=True, parameters=p),
        ]
        return kit.Model(1.0, stages=stages, series=[kit.Host("tell", lambda _, p: {"tests": p.tests}, parameters=p)])


def halved(device, **changes):
    with standing_in("standin" if device == "cuda" else "cpu"), rising(Halving, device=device, **changes) as simulation:
        with counting_host_calls() as calls:
            simulation.step(20)
        state = (
            simulation.series()["tests"],
            simulation["beads", "height"].tolist(),
            simulation["beads", "noise"].tolist(),
        )
        return calls.call_count, simulation.warnings, *state


@pytest.mark.parametrize("device", ["cpu", "cuda"])
def test_a_compiled_repeat_makes_its_passes_with_no_host_and_warns_in_the_right_one(device):
    calls, warnings, tests, heights, noise = halved(device)
    assert calls < 10  # of 80, with 210 passes
    assert (tests, heights) == (sum(range(2, 22)), [0.25, 0.75])
    assert warnings == [
        "At t = 10 s (step 10), at (700 mm, 500 mm, 500 mm), a bead is on its way.",
        "At t = 13 s (step 13), it is a long way.",
    ]
    with by_python():
        assert halved(device)[1:] == (warnings, tests, heights, noise)


@pytest.mark.parametrize("device", ["cpu", "cuda", "python"])
def test_a_compiled_repeat_that_does_not_end_stops_the_run_at_its_step(device):
    with pytest.raises(muphys.RunError, match=r'step 8\), "shrink" of \[rising\] .* did not end in 7 passes'):
        halved(device, changes={"rising.most": 7})


@pytest.mark.parametrize("name", ["vessel", "splash"])
def test_a_gpu_queues_a_graph_for_each_step_and_waits_once_for_all(name):
    changes = {"lbm.wall_stress": False, "lbm.walls": "interpolated"} if name == "vessel" else {}
    with standing_in("standin"), muphys.Simulation(CASES[name](), changes=changes, device="cuda") as simulation:
        simulation.step(2 * 12 + 2)  # past a sort
        standin.counts.clear()
        with counting_host_calls() as calls:
            simulation.step(steps := 60 if name == "vessel" else 6)
        assert {call.args[1] for call in calls.call_args_list} <= {0}  # which bounds the first step
        assert standin.counts.graphs == steps - 1 and standin.counts.captures <= 4
        assert standin.counts.waits == len(standin.counts.downloads) == 1
        assert len(standin.counts.launches) <= steps * (7 if name == "vessel" else 20)


@pytest.mark.skipif(sys.platform != "linux", reason="the test extra has ptxas only on Linux")
def test_ptxas_takes_every_kernel_of_a_graph():
    with (
        standing_in("standin"),
        rising(Slowing, device="cuda") as slowing,
        controlled(follow, "cuda") as waving,
        rising(Halving, device="cuda") as halving,
    ):
        standin.counts.clear()
        for simulation in slowing, waving, halving:
            simulation.step(5)
        texts = {launch.text for launch in standin.counts.launches}
    assert len(texts) > 8 and all(ptx.resources(ptx.to_ptx(text, 80), 80).registers for text in texts)


def test_a_gpu_stops_at_the_step_of_a_failure_as_python_does():
    def failure():
        changes = {"lbm.wall_stress": False}
        with (
            standing_in("standin"),
            muphys.Simulation(CASES["channel"](), changes=changes, device="cuda") as simulation,
        ):
            simulation.step(3)
            stream = next(entry.stage for entry in simulation._loop.plan.step if entry.task.parity)
            stream.parameters._arrays["force"].flags.writeable = True
            stream.parameters._arrays["force"][:] = 0.08, 0, 0
            with pytest.raises(muphys.RunError, match="unstable") as error:
                simulation.step(20)
            return str(error.value), simulation.warnings, simulation["lbm", "velocity"]

    queued = failure()
    with by_python():
        np.testing.assert_equal(queued, failure())
