"""Hold the spectral function of a half-filled picket fence to its sum rules.

python -m experiments.tunnelling [LEVELS G TOLERANCE]
"""

import sys

import jax
import numpy as np

import rgjax

ROUNDING = 1e-7


def sum_rules(levels, g, pairs, found):
    """Print each rule, with the range that the missing weight leaves it. Return whether all hold.

    The exact values come from `solve` and `correlations`, which use no overlaps.
    """
    ground = jax.device_get(rgjax.solve(levels, g, pairs))
    filling, missing = ground.occupations, found.missing_by_level
    hopping = np.asarray(rgjax.correlations(levels, g, pairs).pair).sum(axis=1)

    def moment(power, where=True):
        """By level, and about the level's own energy."""
        shifts = found.poles - levels[found.level_index]
        return np.bincount(found.level_index, where * found.weights * shifts**power, len(levels))

    holes = 2 * filling - moment(0, ~found.added)
    particles = 2 - 2 * filling - moment(0, found.added)
    # The first moment is ⟨{[c, H], c†}⟩, and its removal part ⟨c† [c, H]⟩.
    first = -2 * g * filling - moment(1)
    removal = -2 * g * hopping - moment(1, ~found.added)
    # The second moment is known too, and the missing poles hold what the sum lacks of it. By
    # Cauchy–Schwarz that bounds their first moment.
    second = 2 * g**2 * (hopping.sum() + (len(levels) - 2 * pairs + 1) * filling) - moment(2)
    reach = np.sqrt(np.maximum(second, 0) * missing)
    energy = levels @ filling + (found.weights * ~found.added) @ found.poles / 2
    lacking = np.sqrt(np.maximum(second * holes, 0)).sum() / 2 + abs(levels @ holes) / 2
    rules = {
        "weight of each level, the missing included": (moment(0) + missing - 2, 0),
        "removal weight against the occupations": (holes, missing),
        "addition weight against the holes": (particles, missing),
        "first moment of each level": (first, reach),
        "its removal part": (removal, reach),
        f"Galitskii–Migdal energy, of {ground.energy:.4f}": (energy - ground.energy, lacking),
    }
    for name, (miss, bound) in rules.items():
        print(f"  {name}: off by at most {np.max(abs(miss)):.2e}, of {np.max(bound):.2e} allowed")
    print(f"  second moment: the missing poles hold {second.min():.2e} to {second.max():.2e}")
    if min(holes.min(), particles.min(), second.min()) < -ROUNDING:
        return False
    return all(np.all(abs(miss) <= bound + ROUNDING) for miss, bound in rules.values())


def main(size=64, g=0.3, tolerance=1e-3):
    levels, pairs = np.arange(size) - (size - 1) / 2, int(size) // 2
    frequencies = np.linspace(-size, size, 1001) * 0.6
    found = jax.device_get(
        rgjax.spectral_function(levels, g, pairs, frequencies, width=0.25, tolerance=tolerance)
    )
    print(
        f"L = {size:g}, g = {g}: {len(found.poles):,} poles miss {found.missing_weight:.2e} of the "
        f"weight, and at most {found.missing_by_level.max() / 2:.2e} of one level's"
    )
    if not sum_rules(levels, g, pairs, found):
        sys.exit("a sum rule is broken")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
