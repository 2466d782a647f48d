"""What wrote this folder, with release ec364a5 on the path and this folder as the working one."""

import json
import shlex
from pathlib import Path

import numpy as np

import rgjax
from rgjax._cli.app import app
from rgjax.yang_yang import _landscape

FEW, G, T = [0.5, 1.5, 2.5, 3.5], [0.2, 0.4, 0.6], [0.5, 1.0]
GRADED = rgjax.Hamiltonian(FEW, 0.4 / (1 + abs(np.subtract.outer(FEW, FEW))))
CALLS = {
    "solve": lambda: rgjax.solve(FEW, G, 2, rapidities=True),
    "solve-one-g": lambda: rgjax.solve(rgjax.read_levels("shells.txt"), 0.2, particles=5),
    "sweep": lambda: rgjax.sweep([FEW, [0.4, 1.7, 2.2, 3.9]], G, particles=3),
    "lowest": lambda: rgjax.lowest(FEW, G, 4, 2),
    "chain": lambda: rgjax.chain(FEW, 0.2),
    "spectrum": lambda: rgjax.spectrum(FEW, G, 2),
    "thermal": lambda: rgjax.thermal(FEW, G, 4, T, field=0.1),
    "thermal-sampled": lambda: rgjax.thermal(FEW, 0.2, 4, T, samples=256, throw=False),
    "level_density": lambda: rgjax.level_density(FEW, G, 4, [0, 1, 9]),
    "correlations": lambda: rgjax.correlations(FEW, 0.2, 2),
    "central_spin": lambda: rgjax.central_spin(T, G, 1),
    "quench": lambda: rgjax.quench(FEW, 0.4, 2, T),
    "spectral_function": lambda: rgjax.spectral_function(FEW, 0.4, 2, T, width=0.1),
    "central_spin_dynamics": lambda: rgjax.central_spin_dynamics(0.3, T, G),
    "minimise": lambda: rgjax.yang_yang.minimise(FEW, G, 2),
    "landscape": lambda: rgjax.yang_yang.landscape(T, 0.5, [0.4 + 0.1j], steps=3),
    "compare": lambda: rgjax.compare({"levels": FEW, "g": G, "particles": 4}, "paper"),
    "variational": lambda: rgjax.variational(GRADED, 4, exact=True),
    "variational_chain": lambda: rgjax.variational_chain(GRADED, [3, 4], exact=True),
    "bcs": lambda: rgjax.bcs(FEW, G, 2),
    "overlap": lambda: rgjax.overlap(FEW, 0.2, 2, other_g=G),
    "matrix_elements": lambda: rgjax.matrix_elements(FEW, G, 2, other_g=G),
    "pair_transfer": lambda: rgjax.pair_transfer(FEW, G, 2),
    "amplitudes": lambda: rgjax.amplitudes(FEW, 0.2, 1, np.eye(4)),
    "fidelity_susceptibility": lambda: rgjax.fidelity_susceptibility(FEW, G, 2),
    "state_vector": lambda: rgjax.state_vector(FEW, G, 2),
    "density_matrices": lambda: rgjax.density_matrices(FEW, 0.2, 2),
    "gaudin_magnet": lambda: rgjax.gaudin_magnet(FEW, 2),
    "xxz_magnet": lambda: rgjax.xxz_magnet(FEW, 2, field=0.3),
    "dicke": lambda: rgjax.dicke(G, 0.3, T, 2),
    "solve_bethe": lambda: rgjax.solve_bethe([0.0], [2.0], 1, state=[1], c=-4.0),
    "classical_block": lambda: rgjax.classical_block(G, 1, 2, [0.3, 0.5]),
    "roots": lambda: rgjax.roots.find([[1, -3, 2j]] * 2),
    "certify": lambda: rgjax.certify(FEW, 0.5, 2),
}


def description(path):
    saved = rgjax.load(path)
    return {"kind": saved.kind, "axes": saved.axes}


# A coarse plane keeps the landscape's file small.
_landscape._POINTS = 5
Path("saved").mkdir(exist_ok=True)
contents = {}
for name, call in CALLS.items():
    result = call()
    path = result.save(f"saved/{name}", overwrite=True)
    contents[f"saved/{name}.npz"] = {"type": type(result).__name__, **description(path)}
for line in Path("commands.txt").read_text().splitlines():
    app([*shlex.split(line), "--overwrite"], standalone_mode=False)
    folder = line.split()[-1]
    path = "export/state.npz" if folder == "export" else folder
    contents[path] = description(path)
contents["sweep/chunks/000001.npz"] = description("sweep/chunks/000001.npz")
for figure in Path().glob("*/*.png"):
    figure.unlink()
lines = (f"{json.dumps(name)}: {json.dumps(entry)}" for name, entry in contents.items())
Path("contents.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
