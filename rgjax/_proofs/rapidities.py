"""Guesses of a state's rapidities that are good enough for Newton's method in many digits.

They come from Λ where the state has been followed in a tube, and else from the rapidity engine.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb, ctx, fmpq

from rgjax._checker import label
from rgjax._checker.claim import Sector
from rgjax._checker.label import Charges, Tube, balls, rounded
from rgjax._checker.roots import Poles, largest, linearised, poles
from rgjax._models import zero_level
from rgjax._models.named import MODELS
from rgjax._models.problem import Problem
from rgjax._numerics.balls import as_float, precision
from rgjax._numerics.internals import eval_context
from rgjax._numerics.layout import layout_for
from rgjax._numerics.trees import take
from rgjax._pairing import driver
from rgjax._pairing.checked import solve_checked
from rgjax._pairing.points import Options
from rgjax._proofs import polynomials
from rgjax._proofs.path import bits_of
from rgjax._status import Status

_MOST_ITERATIONS, _MOST_DOUBLINGS = 40, 4
_FURTHEST = 0.05  # that Newton's method may move a root, against its clearance
_RESOLVED = 2.0**-40
_SAME_ENERGY = 1e-10  # against the accuracy scale
# These are distances in 1/g from a resonance, or shares of g, from which a walk may start.
_BESIDE = 0.031, 0.11

_midpoints = np.frompyfunc(acb.mid, 1, 1)


def clearances(system: Poles, roots: np.ndarray) -> list[arb]:
    """Each root's distance from the nearest pole or other root."""
    distances = abs(roots[:, None] - np.append(roots, [acb(x) for x in system.z]))
    np.fill_diagonal(distances, arb("inf"))
    return [min(x.mid() for x in row) for row in distances]


def polished(system: Poles, roots: np.ndarray, goal: arb) -> np.ndarray | None:
    """By Newton's method until a step is below the `goal`; None if the roots stray."""
    first, clearance = roots, clearances(system, roots)
    for _ in range(_MOST_ITERATIONS):
        residual, jacobian = linearised(system, roots)
        try:
            step = np.array(jacobian.mid().solve(residual.mid(), algorithm="approx").entries())
        except ZeroDivisionError:
            break
        roots = _midpoints(roots - step)
        if not largest((roots - first) / clearance) < _FURTHEST:
            break
        if largest(step) < goal:
            return roots
    return None


def _centred(system: Poles, centre: fmpq) -> Poles:
    return system._replace(z=[x - centre for x in system.z])


def _centre(sector: Sector) -> fmpq:
    return fmpq(0) if sector.hyperbolic else (sector.z[0] + sector.z[-1]) / 2


def _lambdas(charges: Charges, tube: Tube, lost_bits: int) -> np.ndarray:
    """Λ to the present precision, with an estimate of its error as the radius."""
    bits, x = ctx.prec, rounded(tube.centre)
    a, share, growth = charges.matrix(bits), arb(tube.share), arb(charges.growth)
    last, inverse = arb("inf"), None
    for iteration in range(bits):
        if iteration in (0, 4):
            jacobian = charges.jacobian(a, share, x)
            with precision(128 + 2 * lost_bits):
                inverse = label.left_inverse(jacobian)
        assert inverse is not None
        step = label.product(inverse, rounded(charges.residual(a, share, growth, x)))
        x, size = rounded(x - step), largest(step)
        if iteration > 4 and not size < last / 2:
            break
        last = size
    return x + arb(0, (4 * size + arb(2) ** -bits).abs_upper())


def from_tube(sector: Sector, g: fmpq, charges: Charges, tube: Tube) -> Iterator[np.ndarray]:
    """Ever more precise guesses at the tube's end. There are none on a collision."""
    centre, lost_bits = _centre(sector), int(max(bits_of(tube.sensitivity), 0))
    system = _centred(poles(sector, g * tube.share, sector.pairs), centre)
    nudged = 0 if tube.share == 1 else -int(bits_of(1 - tube.share))
    for doubling in range(_MOST_DOUBLINGS):
        with precision(((128 + lost_bits + 4 * sector.pairs) << doubling) + 3 * nudged):
            slopes = _lambdas(charges, tube, lost_bits) / balls(charges.residues) / tube.share
            q = polynomials.from_slopes(system, slopes.tolist(), sector.pairs)
            values = (q(acb(x)) for x in system.z)
            if not largest(x.rad() / abs(x).mid() for x in values) < _RESOLVED:
                continue
            roots = polynomials.roots_of(q, min(abs(x) for x in charges.residues))
            roots = None if roots is None else _midpoints(roots + centre)
        if roots is not None:
            yield roots


class Start(NamedTuple):
    """What the rapidity engine found: the anchors and offsets of the roots that couple.

    Attributes:
        energy: Of the pairs at g itself, with the `error` that it may have.
        on_axis: At g, or None if the engine had to stop beside it.
        detour: At the complex `detour_g`, with the levels moved by `displacement`.
    """

    energy: fmpq
    error: float
    on_axis: tuple[np.ndarray, np.ndarray] | None
    detour: tuple[np.ndarray, np.ndarray]
    detour_g: complex
    displacement: np.ndarray


def engine_start(sector: Sector, g: fmpq) -> Start | Status:
    """This runs JAX's programs, so no thread may hold FLINT's precision while it waits here."""
    model, centre = MODELS["hyperbolic" if sector.hyperbolic else "rational"], _centre(sector)
    z = zero_level.raised(model, np.array([as_float(x - centre) for x in sector.z]))
    if len(np.unique(z)) < len(z):
        return Status.PRECISION_LOST
    problem = Problem(z, *np.array([sector.slots, sector.label], float))  # type: ignore[arg-type]
    options = Options(sector.pairs, layout_for(), "rapidity", model=model)
    coupling, inverse = as_float(g), as_float(1 / g)
    side = 1 if 1 / g >= round(inverse) else -1
    beside = [
        1 / (inverse + side * x) if sector.hyperbolic and abs(inverse) < 1e6 else coupling * (1 - x)
        for x in _BESIDE
    ]
    # With a level at zero, the engine gives the mean of two states on a resonance.
    is_mixed = sector.slots_at_zero and abs(inverse - round(inverse)) < 1e-9 and abs(inverse) < 1e6
    wanted = options._replace(rapidities=True, nodes=True)
    with eval_context():
        for own in beside if is_mixed else [coupling, *beside]:
            found: Any = take(driver.solve(wanted, take(problem, None), np.array([[own]])), (0, 0))
            if found.status == Status.OK:
                break
        else:
            return Status(int(found.status))
        energy = found.values.energy
        if own != coupling:
            at_g = solve_checked(options, problem, np.array(coupling), np.zeros(()))  # type: ignore[arg-type]
            if not at_g.ok:
                return Status(int(at_g.status))
            energy = at_g.energy
    resting = round(found.values.occupations[0]) if sector.slots_at_zero else 0
    node = take(found.nodes, np.argmin(abs(found.nodes.coupling.real - coupling)))

    def coupled(roots: Any, unit: complex) -> tuple[np.ndarray, np.ndarray]:
        anchor = roots.anchor % (len(z) + 1)
        kept = np.argsort(abs(np.append(z, 0)[anchor] + unit * roots.offset))[resting:]
        return anchor[kept], roots.offset[kept]

    residues = np.dot(sector.slots, model.residue(z))
    scale = abs(float(energy)) + sector.pairs * (np.ptp(z) + abs(coupling) * residues)
    return Start(
        fmpq(*float(energy).as_integer_ratio()) + sector.pairs * centre,
        _SAME_ENERGY * scale,
        coupled(found.roots, own) if own == coupling else None,
        coupled(node.roots, node.coupling),
        complex(node.coupling),
        node.displacement * found.tilt,
    )


def from_engine(sector: Sector, g: fmpq, start: Start, nudge: fmpq) -> Iterator[np.ndarray]:
    """Guesses at g (1 − nudge): the engine's own, and then those of walks from its detour."""
    centre, g, pairs = _centre(sector), g * (1 - nudge), len(start.detour[0])
    z = np.array([x - centre for x in sector.z] + [fmpq(0)])
    if not pairs:
        yield np.zeros(0, object)
        return

    def placed(
        roots: tuple[np.ndarray, np.ndarray], unit: fmpq | complex, displacement: np.ndarray
    ) -> np.ndarray:
        moved = zip(z, np.append(displacement, 0).tolist(), strict=True)
        anchors = np.array([acb(x) + y for x, y in moved])[roots[0]]
        return _midpoints(anchors + acb(unit) * roots[1].astype(object))

    def system_at(left: Any) -> Poles:
        system = _centred(poles(sector, g + (acb(start.detour_g) - g) * left, pairs), centre)
        shifts = [*start.displacement[int(sector.slots_at_zero > 0) :].tolist(), 0]
        return system._replace(
            z=[x + acb(y) * left for x, y in zip(system.z, shifts, strict=False)]
        )

    with precision(256 + int(max(bits_of(largest(sector.z)) - bits_of(abs(g)), 0))):
        own = None if start.on_axis is None else placed(start.on_axis, g, 0 * start.displacement)
        own = None if own is None or nudge else _midpoints(own + centre)
        roots = placed(start.detour, start.detour_g, start.displacement)
        width = largest([*roots, *z])
        crowding = int(sum(bits_of(width / x) for x in clearances(system_at(1), roots)))
    if own is not None:
        yield own
    nearest = arb(nudge) ** 2 if nudge else arb(2) ** -100
    for doubling in range(2):
        with precision((512 + 3 * max(crowding, 0) - 2 * int(bits_of(nearest))) << doubling):
            q = polynomials.walked(system_at, roots, nearest)
            found = None if q is None else polynomials.roots_of(q, width)
            found = None if found is None else _midpoints(found + centre)
        if found is not None:
            yield found
