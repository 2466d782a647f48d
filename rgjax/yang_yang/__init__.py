"""Yang–Yang functions, and a solver of the pairing model that only descends on their gradient."""

from rgjax._continuation.history import History
from rgjax.yang_yang._functions import four_point, gaiotto_witten, richardson
from rgjax.yang_yang._landscape import Landscape, landscape
from rgjax.yang_yang._minimise import minimise
from rgjax.yang_yang._minimum import Minimum

__all__ = [
    "History",
    "Landscape",
    "Minimum",
    "four_point",
    "gaiotto_witten",
    "landscape",
    "minimise",
    "richardson",
]
