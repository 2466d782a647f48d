"""Many spectra or states at once, a row each."""

import numpy as np

from rgjax import _checks
from rgjax._models import zero_level
from rgjax._models.model import Model
from rgjax._models.problem import Problem, filled_from_below
from rgjax._numerics import placement
from rgjax._numerics.layout import layout_for, rounded_up
from rgjax._numerics.trees import AnyArray, array_module, is_traced
from rgjax._pairing.blocks import BLOCKS_IN_FLIGHT
from rgjax._pairing.checked import solve_checked
from rgjax._pairing.points import Options
from rgjax._pairing.solution import Solution

# The levels [B, L]; the free slots, the state or None, and the unpaired fermions, [L] or [B, L].
Spectra = tuple[AnyArray, AnyArray, AnyArray | None, AnyArray]

# Up to these sizes, solving states one at a time takes less than compiling a program for blocks.
_MOST_SOLVED_SINGLY, _LARGEST_SOLVED_SINGLY = 400, 32


def solve_rows(
    options: Options,
    spectra: Spectra,
    g: AnyArray,
    pairs: int | None,
    few: int | None = None,
    gather: bool = True,
) -> Solution:
    """With `pairs` None, each state holds its own number."""
    levels, slots, state, unpaired = zero_level.raised(options.model, spectra[0]), *spectra[1:]
    if is_traced(levels, slots, state, unpaired):
        problem, unpaired_energy = _checks.assemble(
            levels, slots, state, unpaired, _checks.exactly(pairs)
        )
        return solve_checked(options, problem, g, unpaired_energy)
    # A spectrum that is not finite fails alone.
    with np.errstate(invalid="ignore", over="ignore"):
        state = filled_from_below(levels, np.asarray(slots), pairs or 0) if state is None else state
        problem = Problem._make(np.broadcast_arrays(2 * levels, slots, state))
        unpaired_energy = np.sum(unpaired * levels, axis=1) if unpaired.any() else np.zeros(())
    return solve_checked(options, problem, g, unpaired_energy, few=few, gather=gather)


def solve_sectors(
    model: Model,
    spectra: tuple[AnyArray, ...],
    g: AnyArray,
    most_pairs: int,
    degenerate: bool,
    *,
    occupations: bool = False,
    in_all: int | None = None,
) -> Solution:
    """Solve states [S, L] that may differ in their numbers of pairs, on levels [L] or [S, L].

    Args:
        in_all: The states of the whole job, these included, if it may be a small one.
    """
    shape, few = spectra[2].shape, None
    if in_all is not None:
        is_small = max(shape[1], most_pairs) <= _LARGEST_SOLVED_SINGLY
        few = None if not is_small else _MOST_SOLVED_SINGLY * (in_all <= _MOST_SOLVED_SINGLY)
    method = "rapidity" if degenerate else "auto"
    options = Options(
        most_pairs, layout_for(), method, lambdas=False, occupations=occupations, model=model
    )
    levels = array_module(spectra[0]).broadcast_to(spectra[0], shape)
    levels, slots, state, unpaired = (x.astype(float) for x in (levels, *spectra[1:]))
    return solve_rows(options, (levels, slots, state, unpaired), g, None, few)


def spectra_at_once(count: int, levels: int, pairs: int, couplings: int) -> tuple[int, int]:
    """For a job of `count` spectra that is solved in parts: the devices that it will use, and the
    spectra that keep each of them busy. Those make whole blocks for either engine.
    """
    devices = placement.devices_for(count, max(levels, 2 * pairs))
    layout = layout_for(devices[0])
    block = layout.lanes(levels, rounded_up(couplings))
    return len(devices), BLOCKS_IN_FLIGHT * block if layout.is_wide else 1
