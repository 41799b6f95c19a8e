"""The verdict's checks of gases, surface tension and relaxed viscosities."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from muphys.kit import Array, Check, Region, round_down, show
from muphys_sph.materials import stiff_viscosity
from muphys_sph.protocols import Constants
from muphys_sph.scene.scene import Scene
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.setup.materials import Mixture

MOST_SQUEEZE = 0.05
MOST_STRAIN = 0.1
FEWEST_CROSSINGS = 10
MOST_PULL = 0.05
FEWEST_ACROSS = 20  # particles across a drop or a bubble


class MaterialChecks:
    def __init__(
        self, settings: LiquidSettings, mixture: Mixture, shapes: Sequence[Region], scene: Scene, p: Constants
    ) -> None:
        self._p = p
        names = np.array(list(settings.fluid))
        self._liquids = names[~mixture.is_gas].tolist()
        self._soft = [
            name for name in names[mixture.is_gas].tolist() if p.soft and not settings.fluid[name].sound_speed
        ]
        free = [scene.solids[name] for name, solid in settings.solids.items() if solid.floats] + scene.elastic
        self._least_body = min((body.size[0] ** (1 / p.dimensions) for body in free), default=0.0)
        sized = zip(names, shapes, strict=True) if p.capillary else ()
        widths = scene.domain.once(
            lambda: {name: 2 * p.dimensions * shape.moments.volume / shape.skin.areas.sum() for name, shape in sized}
        )
        self._smallest = min(widths.items(), key=lambda item: item[1], default=("", 0.0))

    def __call__(self, series: Mapping[str, Array], ranges: Mapping[str, tuple[float, float]]) -> Iterator[Check]:
        p = self._p
        for name in self._soft:
            # A pocket's change would be lost in a great atmosphere, so it is held against the liquid's volume too.
            volume = series[f"sph.{name}.volume"]
            liquid = sum(series[f"sph.{each}.volume"][0] for each in self._liquids)
            squeeze = float(np.max(volume * series[f"sph.{name}.compression"]) / min(volume[0], liquid))
            advice = f'It is softer than a real gas. Give [sph.fluid.{name}] its true sound_speed, such as "343 m/s".'
            yield Check(f"greatest compression of {name}", squeeze, MOST_SQUEEZE, advice, percent=True)
        if p.laws:
            strain = ranges["shear_stress"][1] / (stiff_viscosity.RELAXED_MODULUS * p.rest_density * p.sound_speed**2)
            name = "greatest elastic strain in shear, in the last frame"
            yield Check(name, strain, MOST_STRAIN, "Raise [sph] sound_speed.", percent=True)
            crossings = float(series["time"][-1] / p.retardation)
            advice = "So early, the liquid still yields as a spring does. Run for longer, or raise [sph] sound_speed."
            yield Check("time, in crossings of a shear wave", crossings, FEWEST_CROSSINGS, advice, least=True)
        if p.capillary:
            name, width = self._smallest
            advice = f"Use a spacing of {show(round_down(width / FEWEST_ACROSS), 'm')}, or refine it."
            count = 1.01 * width / p.spacing * 2**p.levels
            yield Check(f"particles across {name}, for its surface tension", count, FEWEST_ACROSS, advice, least=True)
        if p.capillary and self._least_body:
            pull = p.surface_tension / (
                p.rest_density * max(float(np.linalg.norm(p.gravity)), 1e-9) * self._least_body**2
            )
            advice = "The loads leave out the pull of the contact line, which matters for so small a body."
            yield Check(
                "surface tension over the buoyancy of a free body", float(pull), MOST_PULL, advice, percent=True
            )
