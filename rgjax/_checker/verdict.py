"""The whole check of a certificate, and what it has proven in words."""

import textwrap

from flint import ctx

from rgjax._checker import label, roots
from rgjax._checker.claim import Claim, Document, claim

_MOST_LISTED, _WIDTH = 100, 100


def check(document: Document) -> str:
    """Return the `statement`, or raise `Rejected` or `Unreadable`."""
    claimed = claim(document)
    with ctx.workprec(claimed.bits):
        rapidities = roots.enclosed(claimed)
        roots.check_energy(claimed, rapidities)
        if claimed.state_proven:
            label.check_label(claimed, rapidities)
    return statement(document, claimed)


def statement(document: Document, claimed: Claim) -> str:
    """The `conclusion`, and then the problem, level by level."""
    listed = {"levels": document["levels"]}
    if set(document["degeneracy"]) != {1}:
        listed["pair slots"] = document["degeneracy"]
    if any(document["blocked"]):
        listed["unpaired fermions"] = document["blocked"]
    listed["state at g = 0" if claimed.state_proven else "unproven state"] = document["state"]
    return "\n".join([conclusion(document, claimed), *map(_listing, listed, listed.values())])


def _listing(name: str, values: list[str] | list[int]) -> str:
    text = f"{name}: {', '.join(map(str, values[:_MOST_LISTED]))}"
    if len(values) > _MOST_LISTED:
        text += f", and {len(values) - _MOST_LISTED} more in the file"
    return textwrap.fill(
        text, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def conclusion(document: Document, claimed: Claim) -> str:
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
