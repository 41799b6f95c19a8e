"""Coronary outlets, circuits from files, and Windkessels that are tuned."""

import json
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from devices import counting_host_calls, standing_in
from harness import pipe_file, run_pipe
from scipy.integrate import solve_ivp

import muphys
from muphys.kernels.stages import reduce
from validation.circuits import CORONARY, alone, stored_coronary, worst_error

HEART = Path(__file__).with_name("heart.json")
SHARED = Path(__file__).parents[3] / "shared"
PERIOD, FLOW, MMHG = 0.1, 5e-8, 133.322387415
TURN = 2 * np.pi / PERIOD
PLAIN = {"lbm.wall_stress": False, "probes": {}, "output.series_every": PERIOD / 100}
IN_PLACE_OF_THE_AORTA = {"1": {"circuit": "aortic:outlet"}, "2": {"circuit": "J0"}}


def sine(folder, mean, swing, phase=0.0):
    time, path = np.linspace(0, PERIOD, 129), folder / f"{mean}-{swing}.txt"
    np.savetxt(path, np.transpose([time, mean + swing * np.sin(TURN * time + phase)]))
    return {"file": str(path)}


def test_a_coronary_outlet_has_the_pressure_of_its_impedance_and_of_the_muscle(tmp_path):
    ra1, ra2, rv1, ca, cc = 3e10, 6e10, 2e10, 2e-13, 1e-12
    bed = {"proximal": ra1, "distal": ra2, "venous_resistance": rv1, "compliance": ca, "muscle_compliance": cc}
    bed |= {"muscle_pressure": sine(tmp_path, 6000, 5000, 1.0), "venous": 500}
    changes = {"run": {"cycles": 1}, "lbm.openings.1.flow": sine(tmp_path, FLOW, FLOW / 2), "lbm.outlets.coronary": bed}
    series = run_pipe(tmp_path, changes=PLAIN | changes).series
    s = 1j * TURN
    matrix = [[s * ca + 1 / ra2, -1 / ra2], [-1 / ra2, s * cc + 1 / ra2 + 1 / rv1]]
    swing = np.linalg.solve(matrix, [FLOW / 2, s * cc * 5000 * np.exp(1j)])[0] + ra1 * FLOW / 2
    exact = 500 + FLOW * (ra1 + ra2 + rv1) + (swing * np.exp(s * series["time"])).imag
    assert series["opening.2.pressure"] == pytest.approx(exact, rel=0.01)


def test_a_steady_run_does_not_wait_for_a_coronary_bed_to_fill(tmp_path):
    bed = {"proximal": 1e10, "distal": 2e10, "venous_resistance": 3e10, "compliance": 1e-6, "muscle_compliance": 1e-6}
    changes = {"run": {"until": "steady"}, "lbm.openings.1": {"pressure": 3000}, "lbm.outlets.coronary": bed}
    result = run_pipe(tmp_path, changes=PLAIN | changes)
    pipe = 8 * 3.5e-3 * 4.153e-3 / (np.pi * 1e-12)
    assert result.summary["status"] == "finished"
    assert result.series["opening.1.flow"][-1] == pytest.approx(3000 / (6e10 + pipe), rel=0.002)


def test_the_stored_coronary_result_is_met():
    if not (file := SHARED / CORONARY).exists():
        pytest.skip("needs ../shared")
    stored = stored_coronary(file.with_name(f"result_{file.stem}_last_cycle.csv"))
    assert worst_error(alone(file), stored, 1) < 1e-3


@pytest.fixture(scope="module")
def heartbeat():
    """The file's loop as three equations, with the aorta's small inertia left out."""

    def flows(time, volumes):
        active = np.sin(np.pi * (time % PERIOD - 0.01) / 0.06) ** 2 * (0.01 < time % PERIOD < 0.07)
        ventricle, artery, vein = (500 + 9000 * active) * (volumes[0] - 0.002), volumes[1] / 2e-4, volumes[2] / 4e-3
        drops = np.linspace(-1.5, 1.5, 61) + np.array([[min(ventricle - artery, 0)], [0], [max(ventricle - artery, 0)]])
        drops = np.sort(drops.ravel())
        through = drops / (1e6 + (60 - 1e6) * (1 + np.tanh(5 * drops)) / 2)
        aortic = np.interp(ventricle - artery, drops + 30.33 * through, through)
        return aortic, (artery - vein) / 1200, (vein - ventricle) / (20 if vein > ventricle else 1e6)

    def rates(time, volumes):
        aortic, bed, mitral = flows(time, volumes)
        return mitral - aortic, aortic - bed, bed - mitral

    times = PERIOD * np.linspace(15, 16, 201)
    volumes = solve_ivp(rates, (0, times[-1]), [0.018, 0.016, 0.032], t_eval=times, rtol=1e-5, atol=1e-8).y
    return {
        "time": times,
        "circuit.ventricle.volume": 1e-6 * volumes[0],
        "circuit.vein.pressure_in": MMHG * volumes[1] / 2e-4,
    }


def test_a_closed_loop_beats_as_its_equations_do(heartbeat):
    assert np.ptp(heartbeat["circuit.ventricle.volume"]) > 4e-9
    assert worst_error(alone(HEART, "mmHg-mL"), heartbeat, PERIOD) < 0.01


def test_the_lattice_takes_the_place_of_a_vessel_in_a_closed_loop(heartbeat, tmp_path):
    changes = {"run": {"cycles": 2}, "lbm.circuit": {"file": HEART, "units": "mmHg-mL"}}
    result = run_pipe(tmp_path, changes=PLAIN | changes | {"lbm.openings": IN_PLACE_OF_THE_AORTA})
    series = result.series
    assert worst_error(series, heartbeat, PERIOD) < 0.01
    stroke = np.trapezoid(series["opening.1.flow"][100:], series["time"][100:])
    assert stroke == pytest.approx(np.ptp(heartbeat["circuit.ventricle.volume"]), rel=0.02)
    assert [check["value"] for check in result.summary["checks"] if "circuit" in check["name"]] == [0]
    assert not any("aorta" in column for column in series)


def simulate(folder, text, openings=None, name="circuit.json", **options):
    (folder / name).write_bytes(text if isinstance(text, bytes) else text.encode())
    changes = {"lbm.circuit": {"file": name, "units": "mmHg-mL"}, "lbm.openings": openings or IN_PLACE_OF_THE_AORTA}
    return muphys.Simulation(pipe_file(folder), changes=PLAIN | changes, threads=1, **options)


ACTIVATIONS = {
    "half_cosine": {"t_active": 0.0, "t_twitch": 0.04},
    "piecewise_cosine": {"contract_start": 0, "contract_duration": 2e-3, "relax_start": 2e-3, "relax_duration": 0.03},
    "two_hill": {"t_shift": -0.01, "tau_1": 0.02, "tau_2": 0.04, "m1": 1.3, "m2": 20},
}


@pytest.mark.parametrize("kind", ACTIVATIONS)
def test_a_circuit_needs_the_host_only_on_a_gpu_and_python_gives_the_same(kind, tmp_path):
    network = json.loads(HEART.read_text())
    network["chambers"][0]["activation_function"] = {"type": kind, **ACTIVATIONS[kind]}

    def stepped(device="cpu"):
        with simulate(tmp_path, json.dumps(network), device=device) as simulation:
            simulation.step(2)
            with counting_host_calls() as calls:
                simulation.step(100)
            names = {simulation._loop.plan.step[call.args[1]].stage.name for call in calls.call_args_list}
            return "trim the outlets" in names, simulation.series()

    has_called, series = stepped()
    assert not has_called
    with mock.patch.object(reduce, "assigning_kernel", lambda *_: None):
        assert stepped() == (True, pytest.approx(series, rel=1e-6, abs=1e-15))
    if kind == "half_cosine":
        with standing_in("standin"):
            assert stepped("cuda") == (True, pytest.approx(series, rel=1e-4, abs=1e-12))


def test_coupling_blocks_and_a_file_from_windows_give_the_same(tmp_path):
    bed = {"bc_name": "Lunge ä", "bc_type": "RCR", "bc_values": {"Rp": 100, "C": 1e-4, "Rd": 1500, "Pd": 5}}
    coupling = {"name": "out", "type": "FLOW", "location": "inlet", "connected_block": "Lunge ä", "values": {}}
    text = json.dumps(
        {"boundary_conditions": [bed], "external_solver_coupling_blocks": [coupling]}, ensure_ascii=False, indent=1
    )
    for place, encoding in ("out", "utf-8-sig"), ("Lunge ä", "utf-16"), ("Lunge ä", "cp1252"):
        openings = {"1": {"flow": FLOW}, "2": {"circuit": place}}
        row = simulate(tmp_path, text.replace("\n", "\r\n").encode(encoding), openings).series()
        assert row["circuit.Lunge ä.pressure_in"] == pytest.approx((5 + 1600 * 0.05) * MMHG)


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"L": 0.012}}', '"L": 0.012}', "not valid JSON in line"),
        ('"C": 2e-4', '"c": 2e-4', 'a BloodVessel has no "c"'),
        ('"C": 2e-4', '"C": "2e-4"', "no quotes"),
        ('"C": 2e-4', '"C": -2e-4', "must be zero or more"),
        ('"C": 2e-4', '"C": NaN', "finite number"),
        ('"C": 2e-4', '"C": 2e-4, "C": 3e-4', 'has "C" twice'),
        ('"PiecewiseValve"', '"FlapValve"', 'lacks the type "FlapValve"'),
        ('"upstream_block": "vein"', '"upstream_block": "veins"', 'Did you mean "vein"'),
        ('"outlet_vessels": [2]', '"outlet_vessels": [7]', "no vessel has the vessel_id 7"),
        ('"vessel_name": "artery"', '"vessel_name": "vein"', 'two blocks are named "vein"'),
        ('"cardiac_period": 0.1', "", "the length of a beat is not known"),
        ('"initial_condition"', '"initial"', 'Give the file an "initial_condition"'),
        ('"J0"', '"J9"', 'it has no block "J0"'),
        ('"junctions"', '"closed_loop_blocks": [{}], "junctions"', "Build it of"),
    ],
)
def test_a_bad_file_is_refused_in_one_message(old, new, words, tmp_path):
    with pytest.raises(muphys.InputError, match=r"^tiny.toml: \[lbm.circuit\] file: ") as caught:
        simulate(tmp_path, HEART.read_text().replace(old, new))
    assert words in str(caught.value) and "\n" not in str(caught.value)


def test_an_end_that_meets_nothing_is_refused(tmp_path):
    with pytest.raises(muphys.InputError, match=r'"aorta", nothing meets the inlet'):
        simulate(tmp_path, HEART.read_text(), {"1": {"circuit": "aortic:outlet"}})


def misses(result):
    return {check["name"]: check["value"] for check in result.summary["checks"] if "miss" in check["name"]}


def test_tuning_allows_for_the_resistance_of_the_domain(tmp_path):
    """The pipe takes a sixth of the mean pressure, and half of the pulse."""
    aims = {"systolic": 14, "diastolic": 9, "tuned": True}
    changes = {
        "run": {"cycles": 3},
        "lbm.openings.1.flow": sine(tmp_path, FLOW, FLOW / 4),
        "lbm.outlets.windkessel": aims,
    }
    result = run_pipe(tmp_path, changes=PLAIN | changes | {"domain.spacing": 0.2})
    pressure = result.series["opening.1.pressure"][200:]
    assert (pressure.max(), pressure.min()) == pytest.approx((14, 9), rel=0.03)
    assert misses(result)["the miss of the systolic pressure"] == pytest.approx(abs(pressure.max() / 14 - 1), abs=2e-3)


def test_a_target_that_the_network_misjudges_makes_the_verdict_doubtful(tmp_path):
    """The network knows nothing of a porous plug."""
    changes = PLAIN | {"run": {"until": "steady"}, "lbm.outlets.windkessel": {"mean": 20}, "domain.spacing": 0.25}
    assert misses(run_pipe(tmp_path, "bare", changes))["the miss of the mean pressure"] < 0.01
    plug = {"shape": "sphere", "centre": [2, 0.5, 0.25], "radius": 1.2, "permeability": 2e-8, "segments": 16}
    result = run_pipe(tmp_path, "plugged", changes | {"lbm.porous.plug": plug})
    assert any("the miss of the mean pressure" in warning for warning in result.summary["warnings"])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"lbm.outlets.windkessel.mean": 1}, "takes more pressure than is aimed for"),
        ({"lbm.outlets.windkessel": {"mean": 1e4, "systolic": 2e4}}, "stands alone"),
        ({"lbm.outlets.windkessel.mean": 1e4, "lbm.openings.1": {"pressure": 5}}, "tuned together"),
        ({"lbm.openings.2.circuit": "RCR"}, "the case has no circuit"),
        ({"lbm.openings.2": {"resistance": 1e9, "share": 0.5}}, "not both"),
    ],
)
def test_outlets_that_cannot_be_are_refused(changes, words, tmp_path):
    with pytest.raises(muphys.InputError, match=words):
        muphys.Simulation(pipe_file(tmp_path), changes=changes)
