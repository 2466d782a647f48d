"""How many problems are solved side by side on each kind of device."""

from typing import NamedTuple

import jax

from rgjax._numerics.lanes import FEWEST_LANES


def _power_of_two(fitting: int, most: int) -> int:
    return min(most, 1 << (max(fitting, 1).bit_length() - 1))


class Layout(NamedTuple):
    """Working sizes: for a CPU's cache, or for an accelerator's memory.

    Attributes:
        matrix_numbers: Most numbers in a stack of Jacobians.
        curve_numbers: Most numbers in a stack of results.
        most_lanes: Cap on the problems side by side.
        largest_group: The same for the rapidity engine.
    """

    matrix_numbers: int
    curve_numbers: int
    most_lanes: int
    largest_group: int

    def lanes(self, size: int, couplings: int) -> int:
        """Problems side by side, each with `size` unknowns."""
        matrices = self.matrix_numbers // (size * max(size + 1, 10))
        fitting = min(matrices, self.curve_numbers // (size * couplings))
        return _power_of_two(fitting, self.most_lanes) if fitting >= FEWEST_LANES else 1

    def block(self, levels: int, couplings: int) -> int:
        """Problems in one call of a sweep: enough that the call's own cost does not show."""
        lanes = self.lanes(levels, couplings)
        roomy = self.curve_numbers // (levels * couplings)
        return max(lanes, _power_of_two(min(roomy, 2**15 // levels**2), 128))

    def group(self, levels: int) -> int:
        return min(self.largest_group, self.lanes(2 * levels, 1))


# From 4096 numbers on, XLA hands a sum to a library that is four times slower at these shapes.
CPU = Layout(matrix_numbers=4095, curve_numbers=2**20, most_lanes=64, largest_group=1)
ACCELERATOR = Layout(
    matrix_numbers=2**22, curve_numbers=2**25, most_lanes=2**14, largest_group=1024
)


def layout_for(platform: str | None = None) -> Layout:
    return CPU if (platform or jax.default_backend()) == "cpu" else ACCELERATOR
