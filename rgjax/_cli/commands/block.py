"""`rgjax block`."""

import numpy as np

from rgjax._bethe.block import classical_block
from rgjax._cli.output import print_json, require_solved
from rgjax._results.base import arrays_of


def print_block(
    eta: list[float], m1: int, m2: int, x: complex | list[complex], as_json: bool
) -> None:
    points = np.atleast_1d(x)
    block = arrays_of(classical_block(np.array(eta), m1, m2, points, throw=False))
    if as_json:
        pick = slice(None) if isinstance(x, list) else 0
        print_json({name: values[pick] for name, values in ({"x": points} | block).items()})
    else:
        for point, value, accessory in zip(points, block["value"], block["accessory"], strict=True):
            print(f"x = {point:.10g}: block = {value:.12g}, accessory parameter = {accessory:.12g}")
        if not isinstance(x, list):
            print("roots:", *(f"{root:.12g}" for root in block["roots"][0]))
    require_solved("x", points, block["status"])
