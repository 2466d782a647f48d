"""The whole check of a certificate, and what it has proven in words."""

from typing import Any

from flint import ctx

from rgjax._checker import label, roots
from rgjax._checker.claim import Claim, claim


def check(document: dict[str, Any]) -> str:
    """Return the `statement`, or raise `Rejected` or `Unreadable`."""
    claimed = claim(document)
    with ctx.workprec(claimed.bits):
        rapidities = roots.enclosed(claimed)
        roots.check_energy(claimed, rapidities)
        if claimed.state_proven:
            label.check_label(claimed, rapidities)
    return statement(document, claimed)


def statement(document: dict[str, Any], claimed: Claim) -> str:
    sector = claimed.sector
    lines = [
        f"The {document['model']} model with these {len(document['levels'])} levels, "
        f"{sector.pairs} pairs and {sum(document['blocked'])} unpaired fermions has at "
        f"g = {document['g']}",
        f"an eigenvalue within {document['radius']} of {document['energy']}.",
    ]
    if claimed.state_proven:
        lines.append("It is that of the state which grows along real g out of its label at g = 0.")
    elif label.is_provable(sector):
        lines.append("Which state it belongs to is NOT proven; a larger budget may prove it.")
    else:
        kind = "a hyperbolic level at zero" if sector.slots_at_zero else "degenerate levels"
        lines.append(f"Which state it belongs to is NOT proven, and cannot be with {kind}.")
    where = f" at g (1 - {document['nudge']}), beside a collision," if claimed.nudge else ""
    lines.append(f"The rapidities{where} are within {document['rapidity_radius']} of those listed.")
    return "\n".join(lines)
