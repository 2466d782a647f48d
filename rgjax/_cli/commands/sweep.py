"""`rgjax sweep`."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from rgjax._cli.cluster import Cluster
from rgjax._cli.commands.examples import find_config
from rgjax._cli.config import SweepConfig, grid_points
from rgjax._cli.ensembles import Spectra, build_spectra
from rgjax._cli.levels import counts_of, describe, holding
from rgjax._cli.output import DEFAULT_PARENT, RESULT_FILES
from rgjax._cli.sweep_summary import SUMMARY_FILES, summarise
from rgjax._errors import InputError
from rgjax._files.configs import read_config
from rgjax._files.sweep_folder import CHUNKS_NAME, SWEEP_NAME, SweepFolder, remove_sweep
from rgjax._results.axes import AxesOfFields
from rgjax._results.base import arrays_of
from rgjax._results.saved import RESULT_NAME
from rgjax._runtime.reports import progress_bar

_WAYS_ON = "use another --out, or pass --overwrite"
_CHUNK_BYTES = 32 * 2**20
_CHUNK_SPECTRA = 4096


def run_sweep(name: str, out: Path | None, overwrite: bool, cluster: Cluster) -> None:
    if overwrite and cluster.size > 1:
        raise InputError(
            "--overwrite is for one process, since several would delete each other's chunks; "
            "remove the folder first, or use another --out"
        )
    path = find_config(name)
    config = read_config(path, SweepConfig)
    spectra = build_spectra(config, path.parent)
    inputs = _inputs(config, spectra)
    folder = _claim(
        out or DEFAULT_PARENT / path.stem, inputs, config.chunk, cluster.size, overwrite
    )
    done = set() if overwrite else set(filter(folder.has, folder.chunks))
    leads = cluster.rank == 0 or cluster.is_shard
    if leads:
        odd = ", 1 unpaired at each Fermi level" * ("particles" in inputs)
        print(describe(spectra.shared, config.model, f"{inputs['pairs']} pairs{odd}"))
        print(
            f"{spectra.count} spectra at {len(inputs['g'])} couplings, in {len(folder.chunks)} "
            f"chunk(s); {len(done)} already in {folder.path}",
            flush=True,
        )
    with cluster.joined():
        # The share must not depend on what is on disk, which other processes are changing.
        share = folder.chunks[cluster.rank :: cluster.size]
        _solve_chunks(folder, spectra, [chunk for chunk in share if chunk not in done], overwrite)
    # Each shard looks after writing its own chunks, so the last one in sees them all.
    if cluster.is_shard and (missing := [x for x in folder.chunks if not folder.has(x)]):
        ranks = sorted({chunk % cluster.size for chunk in missing})
        named = ", ".join(f"{rank}/{cluster.size}" for rank in ranks[:10])
        print(f"this shard is done; the summary waits for {named}{', ...' * (len(ranks) > 10)}")
    elif leads:
        folder.require_complete()
        # Another shard may be writing the summary too.
        folder.remove_partial_files(chunks_only=cluster.is_shard)
        summarise(folder, config.title)


def _inputs(config: SweepConfig, spectra: Spectra) -> dict[str, Any]:
    shells: dict[str, object] = {**counts_of(spectra.shared), "model": config.model}
    placed, pairs = holding(spectra.shared, config)
    if placed.blocked is not None and spectra.shared.blocked is None:
        # Each spectrum has its own Fermi level for the odd fermion.
        shells["particles"] = config.particles
    return {
        **spectra.identity,
        **shells,
        "count": spectra.count,
        "size": len(spectra.shared.levels),
        "pairs": pairs,
        "g": grid_points("g", config.g).tolist(),
        "keep": sorted({"energy", *config.keep}),
        "method": config.method,
    }


def _claim(
    path: Path, inputs: dict[str, Any], chunk: int | None, tasks: int, overwrite: bool
) -> SweepFolder:
    """Return the folder if it is free, holds this very sweep, or may be overwritten."""
    if path.exists() and not path.is_dir():
        raise InputError(f"--out: {path} is a file, not a folder")
    # Listed first: another process may be writing the description and then its first chunk.
    taken = [name for name in (CHUNKS_NAME, *SUMMARY_FILES, RESULT_NAME) if (path / name).exists()]
    if overwrite or not (path / SWEEP_NAME).exists() or RESULT_NAME in taken:
        if taken and not overwrite:
            name = RESULT_NAME if RESULT_NAME in taken else taken[0]
            raise InputError(f"{path / name} exists and is not from a sweep; {_WAYS_ON}")
        return SweepFolder(path, inputs | {"chunk": chunk or _default_chunk(inputs, tasks)})
    stored = SweepFolder.open(path)
    wanted = inputs | {"chunk": chunk or stored.inputs.get("chunk")}
    changed = [key for key in wanted | stored.inputs if wanted.get(key) != stored.inputs.get(key)]
    if changed:
        raise InputError(
            f"{path} was made from another config, which differs in {', '.join(changed)}; "
            + _WAYS_ON
        )
    return stored


def _default_chunk(inputs: dict[str, Any], tasks: int) -> int:
    """Keep a chunk small in memory, and short enough that little is lost with it."""
    size = inputs["size"]
    widths = {"energy": 2, "error": 1, "rapidities": 2 * inputs["pairs"]}
    floats = len(inputs["g"]) * sum(widths.get(field, size) for field in inputs["keep"]) + size
    by_time = max(8, _CHUNK_SPECTRA * 32**2 // size**2)
    most = max(1, min(_CHUNK_SPECTRA, by_time, _CHUNK_BYTES // (8 * floats)))
    # Blocks are powers of two, so such chunks fill them.
    whole = 1 << (most.bit_length() - 1)
    return max(1, min(whole, inputs["count"] // tasks)) if tasks > 1 else whole


def _solve_chunks(
    folder: SweepFolder, spectra: Spectra, chunks: list[int], overwrite: bool
) -> None:
    if not chunks:
        return
    from rgjax._numerics import placement
    from rgjax._pairing.rows import spectra_at_once
    from rgjax._solvers.sweep import sweep

    # The whole sweep chooses the program, so that a resumed or shared one has the same digits.
    inputs, count = folder.inputs, folder.inputs["count"]
    # The size of a chunk on disk must not depend on the machine, so a GPU takes several at once.
    devices, each = spectra_at_once(count, inputs["size"], inputs["pairs"], len(inputs["g"]))
    together = devices * max(1, each // inputs["chunk"])
    name = "particles" if "particles" in inputs else "pairs"
    # One batch goes to disk while the next is solved.
    writing: Future[None] | None = None
    with (
        progress_bar("chunks") as report,
        ThreadPoolExecutor(1) as writer,
        placement.part_of(count),
    ):
        for done in range(0, len(chunks), together):
            report(done, len(chunks))
            batch = chunks[done : done + together]
            rows = [folder.spectra_in(chunk) for chunk in batch]
            levels = np.concatenate([spectra.make(own) for own in rows])
            solution = sweep(
                levels,
                np.array(inputs["g"]),
                **{name: inputs[name]},
                keep=tuple(inputs["keep"]),
                model=inputs["model"],
                method=inputs["method"],
                **{key: inputs[key] for key in ("degeneracy", "state", "blocked")},
            )
            arrays = {"spectrum": np.concatenate(rows), "levels": levels, **arrays_of(solution)}
            axes = {"spectrum": ("spectrum",), "levels": ("spectrum", "level"), **solution.axes}
            if writing:
                writing.result()
            elif overwrite:
                # Only now, so that a config which cannot run costs no earlier results.
                remove_sweep(folder.path)
                for file in RESULT_FILES:
                    (folder.path / file).unlink(missing_ok=True)
            writing = writer.submit(_write_chunks, folder, batch, arrays, axes)
        if writing:
            writing.result()


def _write_chunks(
    folder: SweepFolder, chunks: list[int], arrays: dict[str, np.ndarray], axes: AxesOfFields
) -> None:
    end = 0
    for chunk in chunks:
        start, end = end, end + len(folder.spectra_in(chunk))
        folder.write(
            chunk, {name: x if name == "g" else x[start:end] for name, x in arrays.items()}, axes
        )
