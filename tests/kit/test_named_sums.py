"""Functions that return a dict, and terms whose reaction is part of a load."""

import numpy as np
import pytest
from tanks import RHO, box, tank_case

import muphys
from muphys import kit

COUNT, WALLS = kit.Field("count"), kit.Field("walls")


def simulation(make_stages):
    class Mine(kit.Physics):
        takes = ("liquid",)

        def model(self, domain):
            return kit.Model(stages=make_stages(domain.take("liquid")))

    film = box([0, 0], [0.16, 0.16])
    case = tank_case(film | {"velocity": [1, 0]}, tank=film, gravity=[0, 0], sound_speed=10) | {"mine": {}}
    changes = {"domain.periodic": ["x"]}
    return muphys.Simulation(case, changes=changes, plugins=[{"mine": Mine}], threads=1)


def counting(then):
    def neighbour(i, j, pair, p):
        return {"count": 1} if pair.source == "sph" else {"count": 1, "solid": 1}

    def stages(liquid):
        for field in COUNT, WALLS:
            liquid.particles.declare(field)
        over = dict.fromkeys([liquid.particles, liquid.walls], 0.024)
        return [kit.PairSum("count", neighbour, liquid.particles, over, [COUNT, WALLS], then, phase="forces")]

    return stages


def test_sources_may_give_different_keys_and_a_result_is_matched_by_field_or_by_name():
    with simulation(counting(lambda i, sums, p: {WALLS: sums["solid"], "count": sums["count"], "spare": 0})) as run:
        assert set(run["sph", "count"]) == {5}
        assert np.array_equal(run["sph", "walls"], np.abs(run["sph", "position"][:, 2] - 0.08) > 0.06)


def test_a_dict_that_lacks_a_field_is_refused():
    with pytest.raises(muphys.InputError, match="returns no walls; it returns count, solid"):
        simulation(counting(None))


def dragging(then=None):
    def drag(i, j, pair, p):
        return -j.volume * p.liquid.weight(pair) * i.velocity

    def stages(liquid):
        p = kit.Parameters(liquid=liquid)
        return [
            kit.Term(
                "drag", drag, "sum the forces", adds=["acceleration"], over=[liquid.walls], then=then, parameters=p
            )
        ]

    return stages


def test_a_plugins_force_from_the_walls_is_in_their_load():
    with simulation(dragging()) as run:
        received = run["sph", "mass"] @ run["sph", "acceleration"][:, 0]
        assert received < -0.5 * RHO * 0.16 * 0.02 * 0.5
        assert run.series()["domain.force.x"] == pytest.approx(-received, rel=1e-4)


def test_a_force_whose_reaction_cannot_be_found_is_warned_of():
    with simulation(dragging(lambda i, total, p: total * i.velocity[0])) as run:
        assert any('"drag" has a `then`' in warning for warning in run.warnings)
