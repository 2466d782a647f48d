"""The rivals of `rgjax.sweep`: the paper's method in NumPy, its program, and diagonalisation."""

import os
import subprocess
from pathlib import Path

import numpy as np

from tests import exact

GRID = 0.005 * np.arange(1, 301)
_LIMIT = 20  # seconds; the program never returns from some inputs


def fixed_step_energies(levels: np.ndarray, pairs: int, sum_rule: bool) -> np.ndarray:
    """Ground energies on GRID by the method of Biskowski, Ferrari and Piątek.

    Each coupling starts from the last one's Λ, and Newton stops at a step of 1e-5. The Jacobian is
    in closed form, where their program takes finite differences. The method diverges at L = 64;
    `sum_rule` prevents that, by appending Σ Λ = M and solving the normal equations.
    """
    z = 2 * levels
    inverse = 1 / (z[:, None] - z + np.diag(np.full(len(z), np.inf)))
    exchange = np.diag(inverse.sum(axis=1)) - inverse
    lambdas = (np.argsort(np.argsort(z)) < pairs).astype(float)
    energies = np.full(len(GRID), np.nan)
    for index, g in enumerate(GRID):
        for _ in range(50):
            residual = lambdas * (lambdas - 1) - g * (exchange @ lambdas)
            jacobian = np.diag(2 * lambdas - 1) - g * exchange
            if sum_rule:
                residual = jacobian.T @ residual + (lambdas.sum() - pairs)
                jacobian = jacobian.T @ jacobian + 1
            step = np.linalg.solve(jacobian, residual)
            lambdas -= step
            if np.linalg.norm(step) < 1e-5:
                break
        else:
            break  # diverged; the rest stays NaN
        energies[index] = z @ lambdas - g * pairs * (len(z) - pairs + 1)
    return energies


def paper_input(size: int) -> None:
    """Write the half-filled picket fence into the current folder, for the paper's program."""
    Path("init.txt").write_text(f"{size} {size // 2} 1\n")
    Path("energies.txt").write_text("1\n" * (size // 2) + "0\n" * (size - size // 2))


def paper_program() -> None:
    # Reading a pipe returns as the process ends; a bare timeout would poll.
    subprocess.run([os.environ["PAPER_PROGRAM"]], capture_output=True, check=True, timeout=_LIMIT)


def paper_energies() -> np.ndarray:
    return np.loadtxt("energiesRe.csv", delimiter=",", skiprows=1)[: len(GRID), 1:].sum(axis=1)


def dense_energies(spectra: np.ndarray, g: np.ndarray, pairs: int, slots: np.ndarray) -> np.ndarray:
    """Ground energies by `eigvalsh`, from a pairing matrix that is built once."""
    basis, pairing = exact.hamiltonian(0 * spectra[0], 1.0, pairs, slots)
    matrices = (np.diag(basis @ (2 * levels)) + g[:, None, None] * pairing for levels in spectra)
    return np.array([np.linalg.eigvalsh(each)[:, 0] for each in matrices])
