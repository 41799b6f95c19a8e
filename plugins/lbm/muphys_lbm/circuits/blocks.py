"""Turning the blocks of svZeroDSolver into the elements of a circuit, and joining the domain's openings to them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from muphys.kit import History, Piecewise, suggestion
from muphys_lbm.circuits.activation import TINY, activation_of
from muphys_lbm.circuits.elements import OUTSIDE, Branch, Chamber, Circuit, Gauge, Signal, Valve, constant
from muphys_lbm.circuits.svzerod import COUPLING, UNITS, BadCircuit, Block, Network, Wire, as_numbers

PLAIN_JUNCTIONS = "NORMAL_JUNCTION", "internal_junction"
SOURCES = "FLOW", "PRESSURE"  # they may lie at either end of a wire
MOST_BLOCKS = 300  # since its equations are solved as a dense matrix
SAME_PERIOD = 1e-3


class Ends(NamedTuple):
    """The nodes at which things meet a block."""

    inlets: list[int]
    outlets: list[int]


def history_of(block: Block, key: str, unit: float) -> History | float:
    """Return a value of a block in SI. One that varies has the span of its times as its period."""
    values = unit * block.numbers(key)
    if not np.ptp(values):
        return float(values[0])
    times = block.numbers("t")
    if len(times) != len(values) or np.any(np.diff(times) <= 0):
        raise block.refuse(
            f'"t" must rise, and have a time for each of the {len(values)} values of "{key}". Correct it'
        )
    return History(times - times[0], values, float(np.ptp(times)))


class _Builder:
    """Each method adds a kind of block, and returns the branches of its inflow and its outflow, where it has one."""

    def __init__(self, network: Network, units: str, circuit: Circuit) -> None:
        self.circuit = circuit
        self.period = 0.0
        self._network = network
        self._pressure, self._volume = UNITS[units]
        self._resistance = self._pressure / self._volume

    def _beats_in(self, period: float, block: Block) -> None:
        self.period = self.period or self._network.period or period
        if abs(period / self.period - 1) > SAME_PERIOD:
            raise block.refuse(f"the period is {period:.5g} s, and elsewhere {self.period:.5g} s. Make them the same")

    def _signal(self, block: Block, key: str, unit: float) -> Signal:
        history = history_of(block, key, unit)
        if not isinstance(history, History):
            return constant(history)
        self._beats_in(history.times[-1], block)
        return Piecewise.linear(history.times / history.times[-1], history.values)

    def _initial(self, name: str, unit: float, default: str = "") -> float | None:
        given = self._network.initial.get(name, self._network.initial.get(default))
        return None if given is None else unit * float(as_numbers(given, f'"{name}" in "initial_condition"')[0])

    def _at_the_inlet(self, block: Block, quantity: str, unit: float) -> float | None:
        """An initial value goes by the name of the file's own wire, even if an opening now feeds the block."""
        start = next((wire.start for wire in self._network.wires if wire.end == block.name), "")
        return self._initial(f"{quantity}:{start}:{block.name}", unit, f"{quantity}_all")

    def _lossy(self, start: int, end: int, resistance: float, stenosis: float = 0, inductance: float = 0) -> int:
        """The values are in the file's units."""
        unit = self._resistance
        return self.circuit.add(
            Branch(start, end, resistance * unit, stenosis * unit / self._volume, inductance * unit)
        )

    def vessel(self, block: Block, ends: Ends) -> tuple[int, ...]:
        """A resistance and a stenosis, then a compliance, then an inductance."""
        block.allow("R_poiseuille", "C", "L", "stenosis_coefficient")
        resistance, middle = block.number("R_poiseuille", least=-math.inf), self.circuit.node()
        pressure = self._at_the_inlet(block, "pressure", self._pressure)
        if pressure is not None:
            pressure -= resistance * self._resistance * (self._at_the_inlet(block, "flow", self._volume) or 0)
        self.circuit.compliant(middle, block.number("C", 0) / self._resistance, initial=pressure)
        return (
            self._lossy(ends.inlets[0], middle, resistance, block.number("stenosis_coefficient", 0, -math.inf)),
            self._lossy(middle, ends.outlets[0], 0, inductance=block.number("L", 0)),
        )

    def compliant_first(self, block: Block, ends: Ends) -> tuple[int, ...]:
        """A vessel whose compliance is at its inlet."""
        block.allow("R_poiseuille", "C", "L", "stenosis_coefficient")
        middle = self.circuit.node()
        pressure = self._at_the_inlet(block, "pressure", self._pressure)
        self.circuit.compliant(middle, block.number("C", 0) / self._resistance, initial=pressure)
        losses = block.number("R_poiseuille"), block.number("stenosis_coefficient", 0, -math.inf), block.number("L", 0)
        return self._lossy(ends.inlets[0], middle, 0), self._lossy(middle, ends.outlets[0], *losses)

    def _for_each(self, block: Block, key: str, count: int) -> list[float]:
        values = block.numbers(key) if key in block.values else np.zeros(count)
        if len(values) != count:
            raise block.refuse(f'"{key}" has {len(values)} value(s), and needs {count}. Correct it')
        return values.tolist()

    def vessel_junction(self, block: Block, ends: Ends) -> tuple[int, ...]:
        block.allow(*(keys := ("R_poiseuille", "stenosis_coefficient", "L")))
        for outlet, *values in zip(
            ends.outlets, *(self._for_each(block, k, len(ends.outlets)) for k in keys), strict=True
        ):
            self._lossy(ends.inlets[0], outlet, *values)
        return ()

    def resistive_junction(self, block: Block, ends: Ends) -> tuple[int, ...]:
        block.allow("R")
        middle, nodes = self.circuit.node(), [*ends.inlets, *ends.outlets]
        for node, resistance in zip(nodes, self._for_each(block, "R", len(nodes)), strict=True):
            self._lossy(node, middle, resistance)
        return ()

    def source(self, block: Block, ends: Ends) -> tuple[int, ...]:
        start, end = (ends.inlets or [OUTSIDE])[0], (ends.outlets or [OUTSIDE])[0]
        if block.kind == "FLOW":
            return (self.circuit.add(Branch(start, end, flow=self._signal(block, "Q", self._volume))),)
        return (self.circuit.add(Branch(start, end, pressure=self._signal(block, "P", self._pressure))),)

    def resistance(self, block: Block, ends: Ends) -> tuple[int, ...]:
        resistance, distal = block.number("R") * self._resistance, self._signal(block, "Pd", self._pressure)
        return (self.circuit.add(Branch(ends.inlets[0], OUTSIDE, resistance, pressure=distal)),)

    def windkessel(self, block: Block, ends: Ends) -> tuple[int, ...]:
        block.allow("Rp", "C", "Rd", "Pd", "t")
        proximal, distal = (block.number(key) * self._resistance for key in ("Rp", "Rd"))
        venous = self._signal(block, "Pd", self._pressure) if "Pd" in block.values else constant(0)
        return (
            self.circuit.windkessel(ends.inlets[0], proximal, block.number("C") / self._resistance, distal, venous),
        )

    def open_windkessel(self, block: Block, ends: Ends) -> tuple[int, ...]:
        """One that drains into another block."""
        middle = self.circuit.node()
        initial = self._initial(f"P_c:{block.name}", self._pressure, "pressure_all")
        self.circuit.compliant(middle, block.number("C") / self._resistance, initial=initial)
        return (
            self._lossy(ends.inlets[0], middle, block.number("Rp")),
            self._lossy(middle, ends.outlets[0], block.number("Rd")),
        )

    def coronary(self, block: Block, ends: Ends) -> tuple[int, ...]:
        resistances = [block.number(key) * self._resistance for key in ("Ra1", "Ra2", "Rv1")]
        compliances = [block.number(key) / self._resistance for key in ("Ca", "Cc")]
        muscle, venous = (self._signal(block, key, self._pressure) for key in ("Pim", "P_v"))
        return (self.circuit.coronary(ends.inlets[0], resistances, compliances, muscle, venous),)

    def valve(self, block: Block, ends: Ends) -> tuple[int, ...]:
        least, most = (block.number(key, least=TINY) * self._resistance for key in ("Rmin", "Rmax"))
        steepness = block.number("Steepness") / self._pressure if block.kind == "ValveTanh" else math.inf
        return (self.circuit.add(Branch(ends.inlets[0], ends.outlets[0], valve=Valve(least, most, steepness))),)

    def chamber(self, block: Block, ends: Ends) -> tuple[int, ...]:
        """Its pressure is E (V - V₀). The elastance E and the volume V₀ move between two values as it contracts."""
        period = self.period or self._network.period
        if not period:
            raise block.refuse('the length of a beat is not known. Add "cardiac_period" to "simulation_parameters"')
        self._beats_in(period, block)
        activation = activation_of(block, period)
        if block.kind == "LinearElastanceChamber":
            relaxed = block.number("Epass", least=TINY), block.number("Vrest")
            contracted = relaxed[0] + block.number("Emax"), relaxed[1]
        else:
            relaxed = block.number("Emin", least=TINY), block.number("Vrd")
            contracted = block.number("Emax", least=TINY), block.number("Vrs")

        def now(n: int, phase: float) -> float:
            return relaxed[n] + activation(phase * period) * (contracted[n] - relaxed[n])

        middle = self.circuit.node()
        self.circuit.gauges[f"{block.name}.volume"] = Gauge("chambers", len(self.circuit.chambers))
        self.circuit.chambers.append(
            Chamber(
                middle,
                lambda phase: 1 / (now(0, phase) * self._resistance),
                lambda phase: now(1, phase) * self._volume,
                self._initial(f"Vc:{block.name}", self._volume),
            )
        )
        inductance = block.number("Impedance", 0)
        return self._lossy(ends.inlets[0], middle, 0), self._lossy(middle, ends.outlets[0], 0, inductance=inductance)


# For each type, its method, and its numbers of inlets and of outlets. None stands for one or more.
KINDS: dict[str, tuple[Callable[[_Builder, Block, Ends], tuple[int, ...]], int | None, int | None]] = {
    "BloodVessel": (_Builder.vessel, 1, 1),
    "BloodVesselCRL": (_Builder.compliant_first, 1, 1),
    **dict.fromkeys(PLAIN_JUNCTIONS, (lambda *_: (), None, None)),
    "BloodVesselJunction": (_Builder.vessel_junction, 1, None),
    "resistive_junction": (_Builder.resistive_junction, None, None),
    **dict.fromkeys(SOURCES, (_Builder.source, 0, 1)),
    "RESISTANCE": (_Builder.resistance, 1, 0),
    "RCR": (_Builder.windkessel, 1, 0),
    "ClosedLoopRCR": (_Builder.open_windkessel, 1, 1),
    "CORONARY": (_Builder.coronary, 1, 0),
    **dict.fromkeys(("ValveTanh", "PiecewiseValve"), (_Builder.valve, 1, 1)),
    **dict.fromkeys(("ChamberElastanceInductor", "LinearElastanceChamber"), (_Builder.chamber, 1, 1)),
}


def _port(opening: int) -> str:
    return f"\0{opening}"  # the name of no block


def _joined(network: Network, wires: list[Wire], opening: int, place: str) -> list[Wire]:
    """Put an opening at a block's inlet, or at its outlet, in place of what was there; or in place of a coupling."""
    name, at_outlet = place, False
    if place not in network.blocks and place.endswith((":inlet", ":outlet")):
        name, at_outlet = place.rpartition(":")[0], place.endswith(":outlet")
    if name not in network.blocks:
        raise BadCircuit(f'it has no block "{name}". {suggestion(name, network.blocks).rstrip(".")}')
    kind, port = network.blocks[name].kind, _port(opening)
    if kind == COUPLING:
        if not any(name in wire for wire in wires):
            raise BadCircuit(f'two openings take the place of "{name}". Give each its own')
        return [Wire(*(port if each == name else each for each in wire)) for wire in wires]
    if kind in SOURCES:
        at_outlet = not any(wire.end == name for wire in wires)
    own = [wire for wire in wires if wire[not at_outlet] == name]
    if len(own) > 1 or any(wire[at_outlet].startswith("\0") for wire in own):
        raise BadCircuit(f'several things meet "{name}" at that end. Name a block for each opening')
    return [*(wire for wire in wires if wire not in own), Wire(name, port) if at_outlet else Wire(port, name)]


def _groups(count: int, pairs: Sequence[Sequence[int]]) -> list[int]:
    joints = coo_array((np.ones(len(pairs)), tuple(np.reshape(pairs, (-1, 2)).astype(int).T)), (count, count))
    return connected_components(joints, directed=False)[1].tolist()


def _reached(wires: list[Wire], ports: Sequence[str]) -> list[Wire]:
    """Return the wires that the openings are joined to. The blocks that the domain stands for are left out."""
    numbers = {name: n for n, name in enumerate(dict.fromkeys(name for wire in wires for name in wire))}
    parts = _groups(len(numbers), [[numbers[name] for name in wire] for wire in wires])
    kept = {parts[numbers[port]] for port in ports}
    return [wire for wire in wires if parts[numbers[wire.start]] in kept]


def _check_ends(block: Block, ends: Ends) -> None:
    if block.kind == COUPLING:
        raise block.refuse(f'no opening takes its place. Give one circuit = "{block.name}"')
    if block.kind not in KINDS:
        raise block.refuse(f'muphys lacks the type "{block.kind}". The types are {", ".join(KINDS)}')
    wanted = (1, 0) if block.kind in SOURCES and ends.inlets else KINDS[block.kind][1:]
    for side, nodes, count in zip(("inlet", "outlet"), ends, wanted, strict=True):
        if not nodes and count != 0:
            raise block.refuse(
                f'nothing meets the {side}. Join a block to it, or an opening with "{block.name}:{side}"'
            )
        if count is not None and len(nodes) != count:
            raise block.refuse(f"{len(nodes)} thing(s) meet the {side}, and a {block.kind} takes {count}. Correct that")


def add_network(circuit: Circuit, network: Network, units: str, places: Mapping[int, str]) -> float:
    """Add the blocks that the openings reach from their places, or with none, all. Return their period, or zero."""
    wires = network.wires
    for opening, place in places.items():
        wires = _joined(network, wires, opening, place)
    ports = {_port(opening): opening for opening in places}
    if lost := [opening for port, opening in ports.items() if not any(port in wire for wire in wires)]:
        raise BadCircuit(f'two openings are at "{places[lost[0]]}". Name a block for each')
    wires = _reached(wires, list(ports)) if ports else wires
    blocks = [block for name, block in network.blocks.items() if any(name in wire for wire in wires)]
    at = {name: [n for n, wire in enumerate(wires) if name in wire] for name in (*network.blocks, *ports)}
    merged = [(at[each.name][0], n) for each in blocks if each.kind in PLAIN_JUNCTIONS for n in at[each.name]]
    nodes = [circuit.nodes + group for group in _groups(len(wires), merged)]
    circuit.nodes = max(nodes, default=circuit.nodes - 1) + 1
    for port, opening in ports.items():
        circuit.port(opening, nodes[at[port][0]])

    if len(blocks) > MOST_BLOCKS:
        raise BadCircuit(
            f"the openings reach {len(blocks):,} blocks, and the limit is {MOST_BLOCKS}. Lump some together"
        )
    builder = _Builder(network, units, circuit)
    for block in sorted(blocks, key=lambda each: "Chamber" in each.kind):  # they take the period of the others
        entering, leaving = ([n for n in at[block.name] if wires[n][side] == block.name] for side in (1, 0))
        ends = Ends([nodes[n] for n in entering], [nodes[n] for n in leaving])
        _check_ends(block, ends)
        if branches := KINDS[block.kind][0](builder, block, ends):
            for side, joined, branch in ("in", ends.inlets, branches[0]), ("out", ends.outlets, branches[-1]):
                if joined:
                    circuit.gauges[f"{block.name}.pressure_{side}"] = Gauge("nodes", joined[0])
                    circuit.gauges[f"{block.name}.flow_{side}"] = Gauge("branches", branch)
    return builder.period
