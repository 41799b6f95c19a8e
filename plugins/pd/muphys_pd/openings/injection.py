"""Injection at an opening: cells come in wherever their centres can be, at a rate that follows a developed flow.

All follows from one number, the cells that have been due at the opening so far. The n-th cell takes the n-th point of a
sequence of low discrepancy, so successive cells are far apart, and no two follow the same streamline. Cells start small
enough seldom to touch, and then grow.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from muphys.kit import Array, Domain, Opening
from muphys_pd import random_numbers
from muphys_pd.batch import Batch
from muphys_pd.ellipsoid import quaternion_to

PIXELS = 3000  # of the opening's area, on which the flow is solved
# Roberts's sequence: the powers of one over the plastic number. The golden ratio deals out the species.
STEPS, GOLDEN = np.array([0.7548776662466927, 0.5698402909980532]), 0.6180339887498949
FILL = 0.55  # a new cell's length, over the mean distance between cells
CLEARANCE = 1.1  # its least distance from the wall, over its least semi-axis


def _to_rim(points: Array, rim: Array, is_wall: Array) -> tuple[Array, Array]:
    """Return whether each point of a plane is inside a polygon, and its vector from the nearest side that is a wall."""
    nearest = np.full((len(points), 2), np.ptp(rim))
    inside = np.zeros(len(points), bool)
    for start, end, counts in zip(rim, np.roll(rim, -1, axis=0), is_wall, strict=True):
        x, y = (points - start).T
        dx, dy = end - start
        along = np.clip((x * dx + y * dy) / (dx * dx + dy * dy + 1e-300), 0, 1)
        offsets = np.column_stack([x - along * dx, y - along * dy])
        is_nearer = counts & (np.hypot(*offsets.T) < np.hypot(*nearest.T))
        nearest[is_nearer] = offsets[is_nearer]
        inside ^= ((start[1] > points[:, 1]) != (end[1] > points[:, 1])) & ((x * dy - y * dx) * dy < 0)
    return inside, nearest


def _developed_flow(inside: Array, depths: Array) -> Array:
    """Solve −∇²u = 1 on the pixels that are inside. A wall at a depth of d pixels adds 1/d to the diagonal."""
    numbers = np.cumsum(inside).reshape(inside.shape) - 1
    count = int(inside.sum())
    joins = sparse.csr_array((count, count))
    for axis in 0, 1:
        both = inside & np.roll(inside, 1, axis)
        joins += sparse.csr_array((np.ones(both.sum()), (numbers[both], np.roll(numbers, 1, axis)[both])), joins.shape)
    joins += joins.T
    neighbours = joins.sum(axis=1)
    at_wall = (4 - neighbours) * (depths[inside] < 1.5) / np.maximum(depths[inside], 0.05)
    matrix = sparse.diags_array(neighbours + at_wall + 1e-9) - joins
    return spsolve(matrix.tocsc(), np.ones(count))


@dataclass(frozen=True)
class Inlet:
    """The pixels of an opening, row by row."""

    opening: Opening
    plane: Array  # its two unit vectors
    pixel: float  # m
    points: Array  # in that plane
    rows: Array  # the number of each pixel's row
    from_wall: Array  # in that plane
    speeds: Array  # in a unit flow
    concentrations: Array  # of each species: cells in each volume that flows in
    scales: Array  # of each species: the size at which it comes in, over its full size
    depths: Array  # of each species: the least of its centre below the wall

    def _pixels(self, fractions: Array, depth: float) -> Array:
        """Map points of the unit square to pixels, so that equal areas carry equal flows."""
        flux = np.append(0, np.cumsum(self.speeds * (np.hypot(*self.from_wall.T) >= depth)))
        row = self.rows[np.searchsorted(flux, fractions[:, 0] * flux[-1], "right") - 1]
        low, high = (flux[np.searchsorted(self.rows, row, side)] for side in ("left", "right"))
        return np.searchsorted(flux, low + fractions[:, 1] * (high - low), "right") - 1

    def new_cells(self, serial: Array, owed: float, flow: float) -> Batch:
        """Return the cells with these serial numbers, now that `owed` have been due."""
        total = self.concentrations.sum()
        species = np.searchsorted(np.cumsum(self.concentrations)[:-1], serial * GOLDEN % 1 * total, "right")
        fractions = (0.5 + serial[:, None] * STEPS) % 1
        pixels = np.zeros(len(serial), int)
        for number in np.unique(species):
            pixels[species == number] = self._pixels(fractions[species == number], float(self.depths[number]))
        counters = serial + (self.opening.number << 40)
        shifts = np.column_stack([random_numbers.uniform(counters, random_numbers.SHIFTS, n) - 0.5 for n in (0, 1)])
        inward = -self.opening.normal
        travelled = (owed - serial - 0.5) / total * self.speeds[pixels]
        across = self.points[pixels] + self.pixel * shifts
        positions = self.opening.centre + across[:, :1] * self.plane[0] + across[:, 1:] * self.plane[1]
        positions += np.outer(travelled, inward)
        # A cell comes in flat to the wall, as shear would have it.
        axes = [x * self.plane[0] + y * self.plane[1] for x, y in self.from_wall[pixels]]
        orientations = np.reshape([quaternion_to(axis) for axis in axes], (-1, 4))
        velocities = np.outer(flow * self.speeds[pixels], inward)
        return Batch(positions, species, orientations, velocities, 0 * velocities)


def inlet_at(opening: Opening, concentrations: Array, semi_axes: Array, domain: Domain) -> Inlet:
    first = np.cross(opening.normal, np.eye(3)[np.abs(opening.normal).argmin()])
    plane = np.array([first, np.cross(opening.normal, first)]) / np.linalg.norm(first)
    rim = np.sum((opening.rim - opening.centre)[:, None] * plane, axis=2)
    is_wall = ~domain.on_periodic_face(np.stack([opening.rim, np.roll(opening.rim, -1, axis=0)], axis=1))
    pixel = (opening.area / PIXELS) ** 0.5
    shape = (np.ptp(rim, axis=0) / pixel).astype(int) + 3
    places = np.indices(shape).reshape(2, -1).T
    points = (rim.min(axis=0) + rim.max(axis=0)) / 2 + pixel * (places - (shape - 1) / 2)
    inside, from_wall = _to_rim(points, rim, is_wall)
    inside &= from_wall.any(axis=1)
    depths = np.hypot(*from_wall.T)
    speeds = _developed_flow(inside.reshape(shape), depths.reshape(shape) / pixel)
    speeds /= speeds.sum() * pixel**2
    deepest = depths[inside].max()
    room = min(FILL * concentrations.sum() ** (-1 / 3) / 2, 0.7 * deepest)
    scales = np.minimum(room / semi_axes.max(axis=1), 1)
    least = np.minimum(CLEARANCE * semi_axes.min(axis=1) + pixel / 2, 0.8 * deepest)
    kept = points[inside], places[inside, 0], from_wall[inside]
    return Inlet(opening, plane, pixel, *kept, speeds, concentrations, scales, least)
