"""A finished sweep's statistics and failed points, gathered one chunk at a time."""

from collections.abc import Iterator

import numpy as np

from rgjax._cli.output import FIGURE_NAME, save_figure, write_columns
from rgjax._errors import SolveError
from rgjax._files.sweep_folder import FAILED_NAME, SUMMARY_NAME, SweepFolder
from rgjax._runtime.atomic import write_csv
from rgjax._status import Status

SUMMARY_FILES = (SUMMARY_NAME, FAILED_NAME, FIGURE_NAME)


class _RunningMoments:
    """Count, mean and squared deviations at each coupling, merged by Chan's stable update."""

    def __init__(self, couplings: int) -> None:
        self.count = np.zeros(couplings, dtype=np.int64)
        self._mean = np.zeros(couplings)
        self._squares = np.zeros(couplings)
        self.unproven = 0

    def add(self, values: np.ndarray, ok: np.ndarray) -> None:
        count = ok.sum(axis=0)
        mean = np.sum(values, axis=0, where=ok) / np.maximum(count, 1)
        shift, share = mean - self._mean, count / np.maximum(self.count + count, 1)
        self._squares += np.sum((values - mean) ** 2, axis=0, where=ok)
        self._squares += shift**2 * self.count * share
        self._mean += shift * share
        self.count += count

    @property
    def mean(self) -> np.ndarray:
        return np.where(self.count > 0, self._mean, np.nan)

    @property
    def deviation(self) -> np.ndarray:
        return np.sqrt(self._squares / np.where(self.count > 1, self.count - 1, np.nan))


def write_summary(folder: SweepFolder, title: str) -> _RunningMoments:
    from rgjax.plots._ensemble import of_moments

    g, spectra = np.array(folder.inputs["g"]), folder.inputs["count"]
    moments, spoiled = _RunningMoments(len(g)), []
    for chunk in folder.chunks:
        saved = folder.read(chunk)
        moments.add(saved.energy, saved.ok)
        moments.unproven += int(np.sum(saved.ok & ~saved.arrays.get("exhaustive", saved.ok)))
        if not saved.ok.all():
            spoiled.append(chunk)

    columns = {
        "g": g,
        "mean_energy": moments.mean,
        "standard_deviation": moments.deviation,
        "solved": moments.count,
        "failed": spectra - moments.count,
    }
    write_columns(folder.path / SUMMARY_NAME, columns)
    header = ("spectrum", "g", "status", "cause")
    write_csv(folder.path / FAILED_NAME, header, _failed_points(folder, spoiled))
    save_figure(
        folder.path / FIGURE_NAME,
        lambda figure: of_moments(figure, title, g, moments.mean, moments.deviation),
    )
    return moments


def report_summary(folder: SweepFolder, moments: _RunningMoments) -> None:
    g = folder.inputs["g"]
    points, solved = folder.inputs["count"] * len(g), int(moments.count.sum())
    print(f"{solved} of {points} points solved")
    if moments.unproven:
        print(f"{moments.unproven} of them are the lowest that a search found, without a proof")
    print(f"g = {g[-1]:.10g}: mean energy {moments.mean[-1]:.8g}, ", end="")
    print(f"standard deviation {moments.deviation[-1]:.4g}")
    print(f"wrote {', '.join(SUMMARY_FILES)} in {folder.path}")
    if solved < points:
        raise SolveError(
            f"{points - solved} points failed and are left out of the means; "
            f"{folder.path / FAILED_NAME} lists them"
        )


def _failed_points(folder: SweepFolder, chunks: list[int]) -> Iterator[tuple[object, ...]]:
    for chunk in chunks:
        saved = folder.read(chunk)
        for row, point in np.argwhere(~saved.ok):
            status = Status(int(saved.status[row, point]))
            yield int(saved.spectrum[row]), float(saved.g[point]), status.value, status.name
