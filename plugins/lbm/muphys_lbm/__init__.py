"""Lattice Boltzmann flow on a D3Q19 lattice."""

from pathlib import Path

from muphys.kit import Domain, Model, Physics, Source, Starter, Surface, hook
from muphys_lbm.model import flow_model
from muphys_lbm.settings import FlowSettings
from muphys_lbm.starter.vessel import vessel_starter


class LatticeBoltzmann(FlowSettings):
    def model(self, domain: Domain) -> Model:
        return flow_model(self, domain)


@hook
def muphys_physics() -> dict[str, type[Physics]]:
    return {"lbm": LatticeBoltzmann}


@hook
def muphys_examples() -> Path:
    return Path(__file__).parent / "examples"


@hook
def muphys_starter(surface: Surface, source: Source) -> Starter | None:
    return vessel_starter(surface, source) if source.kind == "vessel" else None
