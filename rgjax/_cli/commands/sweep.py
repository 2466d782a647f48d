"""`rgjax sweep`."""

import json
import shutil
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from rgjax._cli import out_folder
from rgjax._cli.cluster import Cluster
from rgjax._cli.commands.examples import find_config
from rgjax._cli.config import SweepConfig, grid_points
from rgjax._cli.ensembles import Spectra, build_spectra
from rgjax._cli.levels import counts_of, describe, holding
from rgjax._cli.sweep_summary import SUMMARY_FILES, report_summary, write_summary
from rgjax._errors import InputError
from rgjax._files.configs import read_config
from rgjax._files.sweep_folder import (
    CHUNKS_NAME,
    PENDING_NAME,
    SWEEP_NAME,
    SweepFolder,
    chunk_names,
)
from rgjax._results.axes import AxesOfFields
from rgjax._results.base import arrays_of
from rgjax._results.saved import RESULT_NAME
from rgjax._runtime import folders
from rgjax._runtime.reports import progress_bar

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
    out = out or out_folder.DEFAULT_PARENT / path.stem
    with out_folder.claimed(out, job=json.dumps(inputs) if cluster.size > 1 else ""):
        folder = _choose(out, inputs, config.chunk, cluster.size, overwrite)
        resumes = _is_begun(folder)
        done = set(filter(folder.has, folder.chunks)) if resumes else set()
        leads = cluster.rank == 0 or cluster.is_shard
        if leads:
            filling = holding(spectra.shared, config)[1]
            print(describe(spectra.shared, config.model, str(filling)))
            print(
                f"{spectra.count} spectra at {len(inputs['g'])} couplings, in {len(folder.chunks)} "
                f"chunk(s); {len(done)} already in {out}",
                flush=True,
            )
        with cluster.joined():
            # The share must not depend on what is on disk, which other processes are changing.
            share = folder.chunks[cluster.rank :: cluster.size]
            afresh = folder.path != out and not resumes
            _solve_chunks(folder, spectra, [x for x in share if x not in done], afresh)
        # Each shard looks after writing its own chunks, so the last one in sees them all.
        if cluster.is_shard and (missing := [x for x in folder.chunks if not folder.has(x)]):
            ranks = sorted({chunk % cluster.size for chunk in missing})
            named = ", ".join(f"{rank}/{cluster.size}" for rank in ranks[:10])
            more = ", ..." if len(ranks) > 10 else ""
            print(f"this shard is done; the summary waits for {named}{more}")
        elif leads:
            _finish(folder, out, config.title)


def _finish(folder: SweepFolder, out: Path, title: str) -> None:
    folder.require_complete()
    for place in (folder.path / CHUNKS_NAME, folder.path):
        folders.remove_stale(place)
    moments = write_summary(folder, title)
    if folder.path != out:
        names = [SWEEP_NAME, *chunk_names(folder.path), *SUMMARY_FILES]
        out_folder.publish(out, folder.path, names, overwrite=True)
    report_summary(SweepFolder(out, folder.inputs), moments)


def _inputs(config: SweepConfig, spectra: Spectra) -> dict[str, Any]:
    shells: dict[str, object] = {**counts_of(spectra.shared), "model": config.model}
    (placed, filling), g = holding(spectra.shared, config), grid_points("g", config.g)
    if filling.particles is not None and (filling.particles % 2 or (g < 0).any()):
        shells |= {"particles": filling.particles, "ground_state": True}
    elif placed.blocked is not None and spectra.shared.blocked is None:
        # Beside a named state, each spectrum has its own lowest slot for the odd fermion.
        shells["particles"] = config.particles
    return {
        **spectra.identity,
        **shells,
        "count": spectra.count,
        "size": len(spectra.shared.levels),
        "pairs": filling.pairs,
        "g": g.tolist(),
        "keep": sorted({"energy", *config.keep}),
        "method": config.method,
    }


def _differences(path: Path, inputs: dict[str, Any], chunk: int | None) -> list[str]:
    """The keys in which the sweep in that folder differs from the one that is wanted."""
    stored = SweepFolder.open(path).inputs
    wanted = inputs | {"chunk": chunk or stored["chunk"]}
    return [key for key in wanted | stored if wanted.get(key) != stored.get(key)]


def _is_begun(folder: SweepFolder) -> bool:
    return (folder.path / SWEEP_NAME).exists() and SweepFolder.open(folder.path) == folder


def _choose(
    out: Path, inputs: dict[str, Any], chunk: int | None, tasks: int, overwrite: bool
) -> SweepFolder:
    """Where the chunks go. Those that are to replace a result gather apart, until all are there."""
    names = [SWEEP_NAME, *chunk_names(out), *SUMMARY_FILES, RESULT_NAME]
    own, pending = out_folder.require_ours(out, names), out / PENDING_NAME
    if tasks == 1 and (pending / SWEEP_NAME).exists() and not _differences(pending, inputs, chunk):
        return SweepFolder.open(pending)
    if SWEEP_NAME in own and RESULT_NAME not in own and not overwrite:
        if changed := _differences(out, inputs, chunk):
            raise InputError(
                f"{out} was made from another config, which differs in {', '.join(changed)}; "
                "use another --out, or pass --overwrite"
            )
        return SweepFolder.open(out)
    is_taken = bool(own) or (pending / SWEEP_NAME).exists()
    if is_taken:
        out_folder.replaced_files(out, names, overwrite)
    size = chunk or _default_chunk(inputs, tasks)
    return SweepFolder(pending if is_taken else out, inputs | {"chunk": size})


def _default_chunk(inputs: dict[str, Any], tasks: int) -> int:
    """Keep a chunk small in memory, and short enough that little is lost with it."""
    size = inputs["size"]
    widths = {"energy": 2, "error": 1, "rapidities": 2 * inputs["pairs"]}
    floats = len(inputs["g"]) * sum(widths.get(field, size) for field in inputs["keep"]) + size
    if "ground_state" in inputs:
        floats += len(inputs["g"]) * size // 2
    by_time = max(8, _CHUNK_SPECTRA * 32**2 // size**2)
    most = max(1, min(_CHUNK_SPECTRA, by_time, _CHUNK_BYTES // (8 * floats)))
    # Blocks are powers of two, so such chunks fill them.
    whole = 1 << (most.bit_length() - 1)
    return max(1, min(whole, inputs["count"] // tasks)) if tasks > 1 else whole


def _solve_chunks(folder: SweepFolder, spectra: Spectra, chunks: list[int], afresh: bool) -> None:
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
            elif afresh:
                # Only now, so that a config which cannot run costs no unfinished sweep.
                shutil.rmtree(folder.path, ignore_errors=True)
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
