"""What a run keeps of its start: the work that it took, and the answer of a coarse lattice."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Start:
    words: str = ""  # for the user
    from_rest: bool = True
    updates: dict[str, int] = field(default_factory=dict)  # by set
    ratio: float = 0.0  # of the coarse spacing to the run's own, if the coarse answer is that of the same case
    answer: dict[str, list[float]] = field(default_factory=dict)  # by column: its values at even phases of a cycle
