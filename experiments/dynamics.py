"""Checks of quenches and of the central spin, on large or sampled problems.

python -m experiments.dynamics reach [LEVELS G0 G TOLERANCE]   # one quench, with its checks
python -m experiments.dynamics error-bars                      # sampling against diagonalisation
python -m experiments.dynamics thirty-spins                    # against the short-time limit
"""

import sys

import numpy as np

import rgjax
from tests import exact


def reach(size=64, initial_g=0.3, g=0.33, tolerance=1e-3, occupations=1):
    """The work has the mean −Δg ⟨P†P⟩ and the variance Δg² Var(P†P) of the initial state."""
    levels, pairs = np.arange(size) + 0.5, int(size) // 2
    found = rgjax.quench(
        levels,
        g,
        pairs,
        np.linspace(0, 10, 101),
        initial_g=initial_g,
        tolerance=tolerance,
        occupations=bool(occupations),
        throw=False,
    )
    print(
        f"L = {size:g}, {initial_g} to {g}: {len(found.work):,} states miss "
        f"{found.missing_weight:.2e}; ok {found.ok}"
    )
    # In an eigenstate, g P†P = Σ z_j N_j − E, so its variance is that of the kinetic energy.
    before = rgjax.correlations(levels, initial_g, pairs)
    filling = np.asarray(before.density).sum(axis=1) / (2 * pairs)
    variance = levels @ (before.density - np.outer(filling, filling)) @ levels
    mean = (initial_g - g) * np.sum(before.pair)
    variance *= (g / initial_g - 1) ** 2
    deviations, weights = np.asarray(found.work - mean), np.asarray(found.weights)
    lacking = variance - weights @ deviations**2
    print(f"  mean work: exact {mean:.6f}, summed {mean + weights @ deviations:.6f}")
    print(f"  variance: exact {variance:.6f}, summed {variance - lacking:.6f}")
    # By Cauchy–Schwarz the missing states can shift the mean by no more than this.
    bound = np.sqrt(max(lacking, 0) * found.missing_weight)
    print(f"  the mean misses {abs(weights @ deviations):.2e}, and may miss {bound:.2e}")
    if lacking < -1e-9 or abs(weights @ deviations) > bound + 1e-9:
        sys.exit("the moments contradict the weights")


def quantum_dot(count):
    return np.exp(-np.arange(count) / (count - 1))


def error_bars(seeds=6, count=10, samples=64):
    times = np.array([1.0, 3.0, 10.0, 40.0])
    for bath in (None, np.arange(int(count)) % 2):
        scores = []
        for field in (0.0, 0.3, 2.0):
            given = field, quantum_dot(int(count)), times
            polarisation, coherence = exact.central_spin_evolution(*given, bath)
            for seed in range(int(seeds)):
                found = rgjax.central_spin_dynamics(
                    *given, bath=bath, samples=int(samples), seed=seed + int(100 * field)
                )
                scores += list(abs(found.polarisation - polarisation) / found.polarisation_error)
                scores += list(abs(found.coherence - coherence) / found.coherence_error)
        shares = ", ".join(f"{np.mean(np.array(scores) <= n):.1%} within {n}" for n in (1, 2, 3))
        name = "infinite temperature" if bath is None else "Néel bath"
        print(f"{name}: of {len(scores)} values, {shares}; worst {max(scores):.1f}", flush=True)


def thirty_spins(samples=256):
    """At short times, ⟨S^z⟩ = ½ − t² Σ A_j²/4 over the bath spins that are down."""
    couplings, times = quantum_dot(30), np.array([0.1, 0.5, 1.0, 2.0, 10.0])
    for bath in (None, np.arange(30) % 2):
        found = rgjax.central_spin_dynamics(0.3, couplings, times, bath=bath, samples=int(samples))
        down = 0.5 if bath is None else 1 - bath
        print(f"missing weight {found.missing_weight:.3f}")
        print(f"  expected at t = 0.1: {0.5 - 0.01 * np.sum(down * couplings**2) / 4:.4f}")
        with np.printoptions(precision=4, suppress=True):
            for name in ("polarisation", "coherence"):
                values, errors = (np.asarray(getattr(found, name + x)) for x in ("", "_error"))
                print(f"  {name} {values} ± {errors}", flush=True)


if __name__ == "__main__":
    jobs = {
        "reach": reach,
        "error-bars": error_bars,
        "thirty-spins": thirty_spins,
    }
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](*map(float, sys.argv[2:]))
