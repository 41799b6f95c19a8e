"""The addresses of a run's populations, held in few registers.

Left alone, LLVM keeps a pointer for each population through the whole collision. D3Q19 has more of those than x86 has
registers, and the next chunk's loads then wait for pointers from the stack. So the rows that are read at a node's own
slot are reached from one pointer, and all the addresses are worked out again for the stores.
"""

from muphys.domain.lattice.slots import sources
from muphys.kernels.backends.lattice_traversal import Sweep
from muphys.kernels.ir.memory import Memory
from muphys.kernels.ir.value import Value


class RunAddresses:
    def __init__(self, sweep: Sweep, run: Memory) -> None:
        self._populations = sweep.populations
        pairs = self._pairs = len(sweep.lattice.pairs)
        self._first = sweep.populations.row(pairs * sweep.swapped).after(run[0]).opaque()
        self._sources: list[int | Memory] = [  # the number of one of those rows, or else a pointer of its own
            number if number < pairs else row.after(start).opaque()
            for (number, _), (row, start) in zip(sources(sweep.lattice, 0), sweep.starts(run), strict=True)
        ]

    def at(self, x: Value) -> list[Memory]:
        """Return where the node so far along the run reads each population."""
        x, stride = x.opaque(), self._populations.row_length.opaque()
        rows = [self._first.after(x).opaque()]
        while len(rows) < self._pairs:
            rows += [rows[-1].after(stride), rows[-1].after(2 * stride).opaque()]
        return [rows[each] if isinstance(each, int) else each.after(x) for each in self._sources]
