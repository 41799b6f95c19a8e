"""Small cases that between them use every kind of stage, boundary and exchange."""

from pathlib import Path
from unittest import mock

import numpy as np
from stops import dam, pipe, run
from tanks import box, tank_case

from muphys.parallel.balance.balancing import Balancer
from muphys.parallel.mpi_startup import join
from muphys.schedule import decomposition

RUBBER = {"density": 1100, "modulus": 3e7, "poisson": 0.3}


def vessel():
    case = pipe()
    case["domain"]["spacing"] = 0.125
    return case


def heartbeat():
    """A waveform with backflow, a Windkessel, a viscosity that varies, gravity, a thin plate and a solid that turns."""
    case, inflow = vessel(), {"file": str(Path(__file__).parent / "lbm" / "beat.csv")}
    case["lbm"] |= {
        "viscosity": {"model": "carreau-yasuda"},
        "openings": {"1": {"flow": inflow}},
        "outlets": {"windkessel": {"systolic": "120 mmHg", "diastolic": "80 mmHg"}},
        "solids": {
            "bead": {"shape": "sphere", "centre": [3, 0.7, 0.6], "radius": 0.4},
            "plate": box([1.5, -2, -2], [1.54, 0, 2]),
        },
        "force": [0, 0, -1e4],
        "sliding": {"bead": {"angular_velocity": [0, 20, 0], "centre": [3, 0.7, 0.6]}},
        "time_step": 0.024 / 120,
    }
    return case | {"run": {"cycles": 2}}


def channel():
    """A period that is no multiple of a tile, and one that is less than a tile."""
    domain = {"unit": "mm", "spacing": 0.1, "periodic": ["x", "z"], "geometry": box([0, 0, 0], [2.7, 1.9, 0.5])}
    return vessel() | {"domain": domain, "lbm": {"density": 1e3, "viscosity": 1e-3, "force": [90, 0, 40]}, "probes": {}}


def splash(**sph):
    probes = {"p": {"at": [0.1, 0.1, 0], "field": "pressure"}, "h": {"at": [0.2, 0.1], "field": "elevation"}}
    tank, post = box([0, 0, 0], [0.5, 0.3, 0.3], open=["+z"]), {"post": box([0.3, 0.1, 0], [0.35, 0.2, 0.2])}
    case = tank_case(box([0, 0, 0], [0.25, 0.3, 0.2]), post, tank, probes=probes, spacing=0.025, **sph)
    return case | {"run": {"steps": 60}, "output": dam()["output"] | {"every": 0.03}}


def slope():
    """Water that runs on and on along a periodic axis, ever faster."""
    case = tank_case(box([0, 0], [0.4, 0.2]), tank=box([0, 0], [0.7, 0.5]), gravity=[340, 0, -9.81], sound_speed=30)
    case["domain"]["periodic"] = ["x"]
    return case | {"run": {"until": 0.066}}


def spill():
    """Water that leaves the domain."""
    return tank_case(box([0.3, 0], [0.6, 0.3], velocity=[3, 0]), tank=box([0, 0], [0.6, 0.5], open=["+x"]), until=0.026)


def settling():
    return pipe() | {"run": {"until": "steady", "tolerance": 0.01, "start": "rest"}, "output": {"report": False}}


def nested():
    """Three levels, with an opening on two of them, a solid across a border, a section and a probe."""
    case = pipe()
    case["domain"]["geometry"]["to"] = [8, 2, 1]
    case["lbm"] |= {
        "refinement": {"end": box([7.2, -9, -9], [9, 9, 9]), "spot": box([5.6, 1.2, 0.5], [5.9, 1.5, 0.8], levels=2)},
        "solids": {"bead": {"shape": "sphere", "centre": [4.4, 0.6, 0.4], "radius": 0.45}},
        "sections": {"cut": {"at": [5.7, 1.4, 0.7]}},
        "vorticity": True,
    }
    case["probes"]["middle"]["at"] = [5.6, 1.3, 0.6]
    return case | {"run": {"steps": 110}, "output": {"report": False, "every": "5 ms", "series_every": "1 ms"}}


def quick():
    """It starts from a coarse solution, and ends when its columns have settled."""
    case = settling()
    case["domain"]["spacing"] = 0.25
    return case | {"run": {"until": "steady"}}


def blood(**pd):
    """Red cells in plasma, in a periodic tube of 160 spacings."""
    tube = {"shape": "cylinder", "from": [0, 0, 0], "to": [320, 0, 0], "radius": 12}
    return {
        "run": {"steps": 1, "partitioner": "slices", "balance": False},
        "domain": {"unit": "um", "spacing": 2, "periodic": ["x"], "geometry": tube},
        "lbm": {"density": 1025, "viscosity": "1.2 mPa*s", "force": [3e7, 0, 0]},
        "pd": {"semi_axes": [4, 4, 1.25], "haematocrit": 0.2, **pd},
    }


def harbour():
    chain = {
        "at": [0.7, 0.2],
        "anchor": [0.5, 0],
        "length": 0.3,
        "mass_per_length": 1,
        "diameter": 0.01,
        "stiffness": 1e4,
    }
    lines = [chain | {"model": "catenary"}, chain | {"model": "lumped-mass", "segments": 5}]
    solids = {
        "paddle": box([-0.06, 0], [0, 0.4], waves={"height": 0.08, "period": 0.9, "absorb": True, "ramp": 0.02}),
        "flap": box([0.3, 0.06], [0.38, 0.3], density=400, angular_velocity=[0, 3, 0]),
        "raft": box([0.7, 0.2], [0.94, 0.28], density=600, moorings=lines, start="equilibrium"),
        "crate": box([0.75, 0.24], [0.85, 0.3], density=300, velocity=[0.5, -0.3], restitution=0.5),
        "stone": box([1.1, 0], [1.22, 0.08], density=2500, velocity=[0.1, 0], friction=0.4, static_friction=0.6),
        "bank": box([1.4, 0], [1.6, 0.12]),
    }
    sph = {
        "joints": {"hinge": {"kind": "hinge", "body": "flap", "at": [0.34, 0.06], "damping": 1, "stops": [-1, 0.02]}},
        "absorbers": {"stream": {"from": [1, 0], "to": [1.3, 0], "current": [-0.1, 0]}},
        "openings": {"river": {"face": "+x", "flow": 0.06}, "drain": {"face": "-x", "outfall": True}},
        "sections": {"mouth": {"at": [1.5, 0], "normal": [-1, 0]}},
        "manning": 0.03,
    }
    water = {"sea": box([0, 0], [1.8, 0.2]), "spill": box([-0.2, 0], [-0.1, 0.1], velocity=[-1, 0])}
    case = tank_case(water, solids, box([-0.2, 0], [1.8, 0.5], open=["-x", "+x"]), **sph)
    case["output"] |= {"series_every": 0.005, "every": 0.02}
    return case


def everything():
    """Mud, water and air, with surface tension and two elastic solids."""
    mud = {"model": "herschel-bulkley", "yield_stress": 50, "consistency": 20}
    fluid = {
        "mud": box([0, 0], [0.5, 0.2], density=1600, viscosity=mud, velocity=[1, 0]),
        "water": box([0, 0], [1.8, 0.24]),
        "air": box([0, 0], [1.8, 0.4], density=1.2, viscosity=2e-5),
    }
    probes = {"tip": {"at": [0.56, 0.3], "field": "displacement"}, "level": {"at": [1.5, 0], "field": "elevation"}}
    case = tank_case(
        fluid, {}, box([0, 0], [1.8, 0.4]), probes=probes, viscosity=1e-3, surface_tension=2, contact_angle=1
    )
    case["elastic"] = {
        "flap": box([0.52, 0], [0.6, 0.3], **RUBBER, clamped=box([0, -1], [1, 0])),
        "raft": box([0.6, 0.2], [1.4, 0.28], **RUBBER, velocity=[-1, 0]),
    }
    case["output"] |= {"series_every": 0.002, "every": 0.005}
    return case


CASES = {case.__name__: case for case in (vessel, heartbeat, channel, splash, slope, spill, settling, nested, quick)}


def scattered(folder):
    """Return a partitioner that scatters the tiles, so that nearly every corner is shared by three ranks."""
    source = "def part(x, y, z, parts):\n    return (x + 7 * y + 50 * z).argsort().argsort() % parts\n"
    (folder / "parts.py").write_text(source)
    return {"name": "function", "file": str(folder / "parts.py")}


def shuffled(*arguments, **options):
    """Run with every tile given to a rank at random, every seven steps."""
    rng = np.random.default_rng(0)
    with (
        mock.patch.object(decomposition, "LOOK_STEPS", 7),
        mock.patch.object(Balancer, "is_due", lambda *_: True),
        mock.patch.object(Balancer, "owners", lambda _, graph, old, timed: rng.integers(join().size, size=len(old))),
    ):
        return run(*arguments, **options)
