"""What the benchmark compares against: the paper's method in NumPy, and the paper's program."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

GRID = 0.005 * np.arange(1, 301)
_PATIENCE = 20  # seconds; the program never returns from some inputs


def fixed_step_energies(levels: np.ndarray, pairs: int, sum_rule: bool) -> np.ndarray:
    """Ground energies on GRID by the method of Biskowski, Ferrari and Piątek.

    Each coupling starts from the last one's Λ, and Newton stops at a step of 1e-5. The Jacobian is
    in closed form, where their program takes finite differences. The method diverges at L = 64;
    `sum_rule` mends that, by appending Σ Λ = M and solving the normal equations.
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


def paper_program(binary: Path, size: int, repeats: int) -> tuple[float, np.ndarray]:
    """Best seconds of the whole process on the half-filled picket fence, and its energies."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "init.txt").write_text(f"{size} {size // 2} 1\n")
        (folder / "energies.txt").write_text("1\n" * (size // 2) + "0\n" * (size - size // 2))
        seconds = []
        for _ in range(repeats):
            start = time.perf_counter()
            # Reading a pipe returns as the process ends; a bare timeout would poll.
            subprocess.run(
                [binary.resolve()], cwd=folder, capture_output=True, check=True, timeout=_PATIENCE
            )
            seconds.append(time.perf_counter() - start)
        rows = np.loadtxt(folder / "energiesRe.csv", delimiter=",", skiprows=1)
    return min(seconds), rows[: len(GRID), 1:].sum(axis=1)
