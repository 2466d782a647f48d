"""How many problems are solved side by side on each kind of device."""

import os
from typing import NamedTuple

import jax

from rgjax._errors import InputError
from rgjax._limits import MAX_PAIRS
from rgjax._numerics import placement
from rgjax._numerics.factorisations import LARGEST_ELIMINATED
from rgjax._numerics.lanes import FEWEST_LANES, LARGEST_WRITTEN_OUT, MANY_LANES

# What a panel keeps of each root at each coupling: its place, and its history for the predictor.
_NUMBERS_PER_ROOT = 10
# A program's peak is up to about this many times its largest stack of results, or of matrices.
_STACKS_OF_RESULTS, _STACKS_OF_MATRICES = 16, 64
_SHARED_COUNTS = (1, 4, 16, 32, 64, 128, 256, 512, 1024)


def _power_of_two(fitting: int, most: int) -> int:
    return min(most, 1 << (max(fitting, 1).bit_length() - 1))


def rounded_up(size: int) -> int:
    """To five significant bits: nearby sizes then share a program, for at most a sixteenth more."""
    step = 1 << max(size.bit_length() - 5, 0)
    return -(-size // step) * step


def shared_size(size: int, least: int = 16) -> int:
    """A length, padded so that few programs serve all small problems."""
    return max(least, rounded_up(-(-size // 8) * 8))


def shared_count(count: int) -> int:
    """Likewise for points or directions, each of which adds the same work."""
    return next((x for x in _SHARED_COUNTS if x >= count), rounded_up(count))


class Layout(NamedTuple):
    """Working sizes: for a CPU's cache, or for an accelerator's memory.

    Attributes:
        matrix_numbers: Most numbers in a stack of Jacobians.
        curve_numbers: Most numbers in a stack of results.
        most_lanes: Cap on the problems side by side.
        most_pairs_in_lanes: Beyond this many, the rapidity engine takes one problem at a time.
    """

    matrix_numbers: int
    curve_numbers: int
    most_lanes: int
    most_pairs_in_lanes: int

    @property
    def is_wide(self) -> bool:
        """Whether this is for an accelerator, on which more lanes cost little more time."""
        return self.most_lanes >= MANY_LANES

    def lanes(self, size: int, couplings: int) -> int:
        """Problems side by side, each with `size` unknowns."""
        matrices = self.matrix_numbers // (size * max(size + 1, 10))
        fitting = min(matrices, self.curve_numbers // (size * couplings))
        return _power_of_two(fitting, self.most_lanes) if fitting >= FEWEST_LANES else 1

    def lanes_with_roots(self, levels: int, pairs: int, couplings: int) -> int:
        """Problems whose Baxter roots are found side by side, from Λ at all the couplings."""
        if self.is_wide:
            return self.lanes(levels, couplings)
        # Roots are fewer than levels, so more of them fit in the cache.
        return max(self.lanes(levels, couplings), self.lanes(pairs, couplings))

    def block(self, lanes: int, levels: int, couplings: int) -> int:
        """Problems in one call of the Λ engine: enough that the call's own cost does not show."""
        roomy = self.curve_numbers // (levels * couplings)
        return max(lanes, _power_of_two(min(roomy, 2**15 // levels**2), 128))

    def fitted(self, block: int, rows: int, unknowns: int) -> int:
        """A block for so many problems. On a CPU it stays, so that no batch size compiles anew."""
        fewest = MANY_LANES if unknowns <= LARGEST_WRITTEN_OUT else 4 * FEWEST_LANES
        return min(block, 1 << (max(rows, fewest) - 1).bit_length()) if self.is_wide else block

    def chunk(self, numbers: int) -> int:
        """Points whose derivatives are taken together, each with matrices of so many numbers."""
        return max(1, self.curve_numbers // 16 // max(numbers, 1))

    def couplings(self, numbers: int) -> int:
        """Couplings side by side, each with matrices of so many numbers over all the problems."""
        return max(1, self.matrix_numbers // max(numbers, 1))

    def group(self, levels: int, pairs: int, couplings: int, keeps_roots: bool = False) -> int:
        """Problems side by side in the rapidity engine."""
        matrices = self.matrix_numbers // (max(pairs, 1) * max(levels, pairs + 2))
        numbers = levels + _NUMBERS_PER_ROOT * pairs * (keeps_roots and self.is_wide)
        fitting = min(matrices, self.curve_numbers // (numbers * couplings))
        if pairs > self.most_pairs_in_lanes or fitting < FEWEST_LANES:
            return 1
        if self.is_wide:
            return _power_of_two(fitting, self.most_lanes)
        # Each lane more spreads the cost of calling the kernels; four fill a vector register.
        return min(fitting - fitting % 4, self.most_lanes)

    def for_rapidity_blocks(self) -> "Layout":
        """For the rapidity engine in a sweep's own program, where no sum goes to a library.

        That engine has many short kernels, and more lanes spread the cost of calling them.
        """
        return self if self.is_wide else self._replace(matrix_numbers=2 * self.matrix_numbers)

    def within(self, memory: float) -> "Layout":
        """For a device with that many bytes."""
        numbers = int(min(memory / 8, 2**62))
        return self._replace(
            matrix_numbers=_power_of_two(numbers // _STACKS_OF_MATRICES, self.matrix_numbers),
            curve_numbers=_power_of_two(numbers // _STACKS_OF_RESULTS, self.curve_numbers),
        )


# From 4096 numbers on, XLA hands a sum to a library that is four times slower at these shapes.
CPU = Layout(
    matrix_numbers=4095,
    curve_numbers=2**20,
    most_lanes=64,
    most_pairs_in_lanes=LARGEST_ELIMINATED,
)
ACCELERATOR = Layout(
    matrix_numbers=2**24,
    curve_numbers=2**26,
    most_lanes=2**14,
    most_pairs_in_lanes=MAX_PAIRS,
)
_BY_NAME = {"cpu": CPU, "accelerator": ACCELERATOR}


def layout_for(device: jax.Device | None = None) -> Layout:
    """For that device or else the default one, unless RGJAX_LAYOUT names a layout."""
    device = device or placement.default_device()
    own = "accelerator" if device in placement.accelerators() or device.platform != "cpu" else "cpu"
    name = os.environ.get("RGJAX_LAYOUT") or own
    if name not in _BY_NAME:
        raise InputError(f"RGJAX_LAYOUT must be cpu or accelerator, or else unset, not {name!r}")
    return _BY_NAME[name].within(placement.memory_of(device))
