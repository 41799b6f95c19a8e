"""Weakly compressible smoothed particle hydrodynamics."""

from pathlib import Path

from muphys.kit import Domain, Model, Physics, Source, Starter, Surface, hook
from muphys_sph.bodies.elastic_loads import SOLID
from muphys_sph.model import liquid_model
from muphys_sph.settings.liquid import LiquidSettings
from muphys_sph.setup.starter import lake_starter, tank_starter


class SmoothedParticles(LiquidSettings):
    takes = (SOLID,)
    needs_whole_surface = False

    def model(self, domain: Domain) -> Model:
        return liquid_model(self, domain)


@hook
def muphys_physics() -> dict[str, type[Physics]]:
    return {"sph": SmoothedParticles}


@hook
def muphys_examples() -> Path:
    return Path(__file__).parent / "examples"


@hook
def muphys_starter(surface: Surface, source: Source) -> Starter | None:
    starter = {"solid": tank_starter, "terrain": lake_starter}.get(source.kind)
    return starter(surface, source) if starter else None
