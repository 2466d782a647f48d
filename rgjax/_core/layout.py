"""How many problems are solved side by side on each kind of device."""

from typing import NamedTuple

import jax


class Layout(NamedTuple):
    """Working sizes: for a CPU's cache, or for an accelerator's memory.

    Attributes:
        numbers: Size of the largest working array, in numbers.
        most_lanes: Cap on the problems side by side in the Λ engine.
        largest_group: The same for the rapidity engine.
    """

    numbers: int
    most_lanes: int
    largest_group: int

    def lanes(self, levels: int, couplings: int) -> int:
        fitting = max(1, self.numbers // (levels * (levels + couplings // 16)))
        return min(self.most_lanes, 1 << (fitting.bit_length() - 1))

    def block(self, levels: int, couplings: int) -> int:
        """Problems in one call of a sweep: enough that the call's own cost does not show."""
        lanes = self.lanes(levels, couplings)
        return lanes * 4 if lanes == self.most_lanes else lanes

    def group(self, levels: int) -> int:
        return min(self.largest_group, self.lanes(2 * levels, 1))


CPU = Layout(numbers=2**15, most_lanes=32, largest_group=1)
ACCELERATOR = Layout(numbers=2**22, most_lanes=16384, largest_group=1024)


def layout_for(platform: str | None = None) -> Layout:
    return CPU if (platform or jax.default_backend()) == "cpu" else ACCELERATOR
