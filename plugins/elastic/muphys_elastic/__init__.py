"""Elastic solids, in the total Lagrangian form."""

from pathlib import Path

from muphys.kit import Domain, Model, Physics, hook
from muphys_elastic.model import solid_model
from muphys_elastic.settings import ElasticSettings


class ElasticSolids(ElasticSettings):
    takes = ("fluid",)  # only to refuse it
    needs_whole_surface = False

    def model(self, domain: Domain) -> Model:
        if "fluid" in domain.offers:
            raise domain.refuse(
                "elastic", "its solids are coupled to [sph], and not to a lattice. Remove one of the two."
            )
        return solid_model(self.solids, domain)


@hook
def muphys_physics() -> dict[str, type[Physics]]:
    return {"elastic": ElasticSolids}


@hook
def muphys_examples() -> Path:
    return Path(__file__).parent / "examples"
