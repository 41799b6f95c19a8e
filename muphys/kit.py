"""All that a plugin may import."""

from muphys.arrays import Array, Vector, product
from muphys.case.formulas import Formula, formula_or_file
from muphys.case.functions import NamedFunction, or_function
from muphys.case.histories import History, OverTime, over_time
from muphys.case.named_columns import read_named_columns
from muphys.case.settings import (
    MEASURES,
    File,
    Formerly,
    KeyProblem,
    Number,
    Point,
    Settings,
    quantity_or_table,
    suggestion,
)
from muphys.case.shapes import Shape, Shaped
from muphys.case.text import read_text
from muphys.case.units import quantity, show, show_point
from muphys.compiled import njit
from muphys.domain.domain import Domain
from muphys.domain.grid.tiles import TileGraph
from muphys.domain.interpolation.centring import centred
from muphys.domain.interpolation.footprint import Footprint
from muphys.domain.interpolation.lines import Lines, lines_along
from muphys.domain.interpolation.points import Points, points_at, section_points, spacings_at, wall_points
from muphys.domain.interpolation.solution import Solution
from muphys.domain.lattice.build import lay_lattice, round_down
from muphys.domain.lattice.centrelines import Centrelines, centrelines
from muphys.domain.lattice.lattice import Lattice
from muphys.domain.lattice.links import Links
from muphys.domain.lattice.passages import Passage, passages
from muphys.domain.lattice.wetted import wet_surface, wetted
from muphys.domain.particles.elements import Elements
from muphys.domain.particles.extent import Extent
from muphys.domain.particles.filling import Filling, fill, joined
from muphys.domain.particles.particles import DISPLACEMENT, Particles
from muphys.domain.particles.regions import Grading, Region, Skin
from muphys.domain.partitioner import Partitioner
from muphys.domain.refinement.laying import lay_levels
from muphys.domain.refinement.nested import NestedLattice
from muphys.domain.storage.fields import Field
from muphys.errors import InputError
from muphys.geometry.formats.xml import read_xml
from muphys.geometry.mesh.surface import WALL, Opening, Surface
from muphys.geometry.placing import rotation
from muphys.geometry.queries.thickness import thicknesses
from muphys.kernels.backends.neighbour_search import Pair
from muphys.kernels.ir.control import iterate, seldom
from muphys.kernels.ir.elementary import atan2, cos, cross, dot, exp, log, norm, sin, tanh
from muphys.kernels.ir.functions import expect, maximum, minimum, require, sqrt, where
from muphys.kernels.ir.linear_algebra import det, eigh, inverse, solve
from muphys.kernels.ir.native import native
from muphys.kernels.ir.random_numbers import normal, uniform
from muphys.kernels.stages.control import Control
from muphys.kernels.stages.element_sum import ElementSum
from muphys.kernels.stages.gather import Gather
from muphys.kernels.stages.insert_remove import Turnover
from muphys.kernels.stages.map import Map
from muphys.kernels.stages.pair_sum import PairSum
from muphys.kernels.stages.reactions import Reaction
from muphys.kernels.stages.reduce import Reduce
from muphys.kernels.stages.repeat import Repeat
from muphys.kernels.stages.sort import sorting
from muphys.kernels.stages.split_merge import Regroup
from muphys.kernels.stages.spread import Spread
from muphys.kernels.stages.stage import Clock, Host, Stage
from muphys.kernels.stages.stencil import Stencil
from muphys.kernels.stages.stream import Boundary, Condition, Stream
from muphys.kernels.stages.terms import Term
from muphys.kernels.tracing.curves import Curve
from muphys.kernels.tracing.parameters import Lookup, Parameters
from muphys.kernels.tracing.piecewise import Piecewise
from muphys.kernels.tracing.rasters import Raster
from muphys.kernels.tracing.whole_arrays import call_in_place, for_each_row
from muphys.kernels.views.along_lines import AlongLines
from muphys.kernels.views.derived import Derived
from muphys.kernels.views.gradients import WithGradient
from muphys.kernels.views.levels import OnLevels
from muphys.kernels.views.link_sample import LinkSample
from muphys.kernels.views.sample import Sample, Sampled
from muphys.kernels.views.stored import Stored
from muphys.kernels.views.transfer import Transfer
from muphys.plugins import Source, Starter, hook, provides, written_for
from muphys.schedule.model import Answer, Check, Model, Physics, Settling

__all__ = [
    "DISPLACEMENT",
    "MEASURES",
    "WALL",
    "AlongLines",
    "Answer",
    "Array",
    "Boundary",
    "Centrelines",
    "Check",
    "Clock",
    "Condition",
    "Control",
    "Curve",
    "Derived",
    "Domain",
    "ElementSum",
    "Elements",
    "Extent",
    "Field",
    "File",
    "Filling",
    "Footprint",
    "Formerly",
    "Formula",
    "Gather",
    "Grading",
    "History",
    "Host",
    "InputError",
    "KeyProblem",
    "Lattice",
    "Lines",
    "LinkSample",
    "Links",
    "Lookup",
    "Map",
    "Model",
    "NamedFunction",
    "NestedLattice",
    "Number",
    "OnLevels",
    "Opening",
    "OverTime",
    "Pair",
    "PairSum",
    "Parameters",
    "Particles",
    "Partitioner",
    "Passage",
    "Physics",
    "Piecewise",
    "Point",
    "Points",
    "Raster",
    "Reaction",
    "Reduce",
    "Region",
    "Regroup",
    "Repeat",
    "Sample",
    "Sampled",
    "Settings",
    "Settling",
    "Shape",
    "Shaped",
    "Skin",
    "Solution",
    "Source",
    "Spread",
    "Stage",
    "Starter",
    "Stencil",
    "Stored",
    "Stream",
    "Surface",
    "Term",
    "TileGraph",
    "Transfer",
    "Turnover",
    "Vector",
    "WithGradient",
    "atan2",
    "call_in_place",
    "centred",
    "centrelines",
    "cos",
    "cross",
    "det",
    "dot",
    "eigh",
    "exp",
    "expect",
    "fill",
    "for_each_row",
    "formula_or_file",
    "hook",
    "inverse",
    "iterate",
    "joined",
    "lay_lattice",
    "lay_levels",
    "lines_along",
    "log",
    "maximum",
    "minimum",
    "native",
    "njit",
    "norm",
    "normal",
    "or_function",
    "over_time",
    "passages",
    "points_at",
    "product",
    "provides",
    "quantity",
    "quantity_or_table",
    "read_named_columns",
    "read_text",
    "read_xml",
    "require",
    "rotation",
    "round_down",
    "section_points",
    "seldom",
    "show",
    "show_point",
    "sin",
    "solve",
    "sorting",
    "spacings_at",
    "sqrt",
    "suggestion",
    "tanh",
    "thicknesses",
    "uniform",
    "wall_points",
    "wet_surface",
    "wetted",
    "where",
    "written_for",
]
