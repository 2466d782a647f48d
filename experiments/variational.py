"""Accuracy and cost of `rgjax.variational`.

python -m experiments.variational random       # against exact diagonalisation
python -m experiments.variational hyperbolic   # 64 levels, against `solve`
python -m experiments.variational hydrogen     # chains of atoms; needs pyscf
python -m experiments.variational peers        # needs qc-pyci and block2
"""

import argparse
import functools
import math
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import rgjax
from tests.variational.problems import random_problem


def timed(function):
    start = time.perf_counter()
    return function(), time.perf_counter() - start


def missed(found, exact):
    """The errors of the bound and of the corrected energy, over the correlation energy."""
    energies = [
        found.energy,
        found.energy if found.corrected_energy is None else found.corrected_energy,
    ]
    return (np.array(energies) - exact) / float(found.uncorrelated_energy - exact)


def random(arguments):
    rows = []
    for seed in range(arguments.seed, arguments.seed + arguments.count):
        hamiltonian, particles = random_problem(seed, arguments.sign)
        with warnings.catch_warnings(record=True) as warned:
            warnings.simplefilter("always")
            found = rgjax.variational(hamiltonian, particles, exact=True, throw=False)
        errors = missed(found, float(found.exact_energy))
        rows.append([*errors, found.converged, found.ok, bool(warned), found.steps])
    bound, corrected, converged, ok, warned, steps = np.array(rows, float).T
    is_close = (bound <= 0.02) & (abs(corrected) <= 0.002)
    print(f"{len(rows)} problems: {ok.sum():.0f} ok, {converged.sum():.0f} converged, ", end="")
    print(f"{warned.sum():.0f} warned; {is_close.sum()} within 2% and 0.2%")
    for name, errors in (("bound", bound), ("corrected", abs(corrected))):
        median, high, worst = np.nanpercentile(errors, [50, 95, 100])
        print(f"{name}: median {median:.3%}, 95% below {high:.3%}, worst {worst:.3%}")
    print(f"worst corrected error without a warning: {np.nanmax(abs(corrected)[warned == 0]):.3%}")
    print(f"least error of the bound: {np.nanmin(bound):.1e}; median steps {np.median(steps):.0f}")
    if np.nanmin(bound) < -1e-8:
        raise SystemExit("the bound was broken")


def hyperbolic(_):
    levels, g = np.arange(1, 65) / 64, 1.5 / 64
    matrix = rgjax.Hamiltonian(levels, 2 * g * np.sqrt(np.outer(levels, levels)))
    for correction in (False, True):
        found, seconds = timed(
            functools.partial(rgjax.variational, matrix, 64, correction=correction)
        )
        errors = missed(found, float(rgjax.solve(levels, g, 32, model="hyperbolic").energy))
        print(f"correction={correction}: {seconds:.1f} s, error {errors[1]:.5%}", flush=True)


def hydrogen(arguments):
    from pyscf import gto, scf

    print("| atoms | steps | seconds | of a step | with the correction | energy | corrected |")
    for atoms in arguments.sizes or (10, 20, 30, 50):
        molecule = gto.M(
            atom=[("H", (0, 0, 2.4 * k)) for k in range(atoms)],
            unit="bohr",
            basis="sto-6g",
            verbose=0,
        )
        search = functools.partial(
            rgjax.variational,
            rgjax.read_hamiltonian(scf.RHF(molecule).run()),
            optimise_orbitals=True,
        )
        found, whole = timed(search)
        seconds = timed(functools.partial(search, correction=False))[1]
        cells = atoms, found.steps, f"{seconds:.1f}", f"{seconds / found.steps:.3f}", f"{whole:.0f}"
        energies = f"{found.energy:.6f}", f"{found.corrected_energy:.6f}"
        print("|", " | ".join(map(str, (*cells, *energies))), "|", flush=True)


def by_pyci(path, pairs):
    import pyci

    hamiltonian = pyci.hamiltonian(str(path))
    space = pyci.doci_wfn(hamiltonian.nbasis, pairs, pairs)
    space.add_all_dets()
    return pyci.sparse_op(hamiltonian, space).solve(n=1, tol=1e-9)[0][0]


def by_dmrg(hamiltonian, pairs, bond, scratch):
    """With a two-state site for each level, which is DMRG's best form of a paired problem."""
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    levels, pairing = np.asarray(hamiltonian.levels), np.asarray(hamiltonian.pairing)
    driver, size = (
        DMRGDriver(scratch=scratch, symm_type=SymmetryTypes.SAny, n_threads=2),
        len(levels),
    )
    driver.set_symmetry_groups("U1")
    number = driver.bw.SX
    raising = np.array([[0.0, 0.0], [1.0, 0.0]])
    operators = {"": np.eye(2), "C": raising, "D": raising.T, "N": np.diag([0.0, 1.0])}
    driver.initialize_system(n_sites=size, vacuum=number(0), target=number(pairs), hamil_init=False)
    driver.ghamil = driver.get_custom_hamiltonian(
        [[(number(0), 1), (number(1), 1)]] * size, [operators] * size
    )
    terms = driver.expr_builder()
    for i, j in np.ndindex(size, size):
        if i == j:
            terms.add_term("N", [i], 2 * levels[i] - pairing[i, i])
        else:
            terms.add_term("CD", [i, j], -pairing[i, j])
    operator = driver.get_mpo(terms.finalize(adjust_order=True, fermionic_ops=""), iprint=0)
    state = driver.get_random_mps(tag="KET", bond_dim=bond, nroots=1)
    noises = [1e-4, 1e-5, 0]
    return driver.dmrg(
        operator,
        state,
        n_sweeps=20,
        tol=1e-7,
        bond_dims=[bond],
        noises=noises,
        thrds=[1e-9],
        iprint=0,
    )


def peers(arguments):
    print("Each cell has the seconds, and the error as a share of the correlation energy.")
    print("| levels | PyCI | DMRG, bond 16 | DMRG, bond 64 | bound | corrected |")
    for size in arguments.sizes or (12, 16, 20, 24, 26, 48):
        draw = np.random.default_rng(size)
        scatter = np.triu(draw.uniform(0.5, 1.5, (size, size)))
        levels = np.sort(draw.uniform(0, 0.4 * size, size))
        hamiltonian, pairs = (
            rgjax.Hamiltonian(levels, 0.2 * (scatter + np.triu(scatter, 1).T)),
            size // 2,
        )
        with tempfile.TemporaryDirectory() as folder:
            # PyCI keeps to the paired states, so the file's other states do not matter.
            path = hamiltonian.to_fcidump(Path(folder, "fcidump"), size, force=True)
            # PyCI stores an index and a value for each entry of one triangle. Beyond it, a large
            # bond stands in for the exact energy.
            if fits := 16 * math.comb(size, pairs) * pairs**2 / 2 < 1e9 * arguments.gigabytes:
                runs = [timed(functools.partial(by_pyci, path, pairs))]
            else:
                runs = [(by_dmrg(hamiltonian, pairs, 256, folder), math.nan)]
            runs += [
                timed(functools.partial(by_dmrg, hamiltonian, pairs, x, folder)) for x in (16, 64)
            ]
        for correction in (False, True):
            search = functools.partial(rgjax.variational, hamiltonian, size, correction=correction)
            found, seconds = min((timed(search) for _ in range(3)), key=lambda run: run[1])
            runs.append((found.corrected_energy if correction else found.energy, seconds))
        exact = runs[0][0]
        errors = [float((x - exact) / (found.uncorrelated_energy - exact)) for x, _ in runs]
        cells = [
            f"{seconds:.2g} s, {error:.0e}"
            for (_, seconds), error in zip(runs, errors, strict=True)
        ]
        cells[0] = f"{runs[0][1]:.3g} s" if fits else "too large"
        print(f"| {size} |", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    jobs = {job.__name__: job for job in (random, hyperbolic, hydrogen, peers)}
    parser.add_argument("job", choices=jobs)
    parser.add_argument("--count", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--sign", type=int, choices=(1, -1), default=1, help="-1 for repulsion")
    parser.add_argument("--sizes", type=int, nargs="+")
    parser.add_argument("--gigabytes", type=float, default=15, help="the most for PyCI's matrix")
    arguments = parser.parse_args()
    jobs[arguments.job](arguments)


if __name__ == "__main__":
    main()
