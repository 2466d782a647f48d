"""The pairing models that `model=` names."""

from rgjax._models.hyperbolic import HYPERBOLIC
from rgjax._models.rational import RATIONAL

MODELS = {"rational": RATIONAL, "hyperbolic": HYPERBOLIC}
