"""What a model tells the solvers: its equations, as data.

Levels, poles and roots run along the first axis. Any further axes are lanes of independent
problems, and a scalar field has only those.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from rgjax._models.problem import Problem


class System(NamedTuple):
    """Σ_j w_j/(E_ν − z_j) + Σ_{μ≠ν} 2/(E_ν − E_μ) + b E_ν + c = 0, multiplied by a `unit`.

    For a pairing model the unit is g, which makes the equations regular at g = 0.

    Attributes:
        poles: The levels, which are real, and then any others. With a tilt,
            z = poles + displacement × tilt; the parts are kept apart so that the gap between two
            close poles keeps its digits.
        weights: The w_j; 0 leaves a pole out.
        linear: b × unit.
        constant: c × unit.
    """

    poles: Array
    weights: Array
    unit: Array
    linear: Array | float
    constant: Array | float
    tilt: Array | None = None
    displacement: Array | float = 0.0


class Roots(NamedTuple):
    """E_ν = z[anchor_ν] + unit × offset_ν. Measured from a nearby pole, E − z never cancels.

    Roots that are not `present` are padding, for a common array shape.
    """

    anchor: Array
    offset: Array
    present: Array


class Quadratic(NamedTuple):
    """The equations for Λ on non-degenerate levels, and the energy that follows:

        Λ_j (Λ_j − 1) = g [Σ_i kernel_ij (Λ_j − Λ_i) + damping Λ_j],
        Σ_j Λ_j = pairs + g growth,    E = Σ_j z_j Λ_j − g binding.

    A term that is None is absent, and costs nothing.
    """

    kernel: Array
    pairs: Array
    binding: Array
    damping: Array | None = None
    growth: Array | None = None


class Model(NamedTuple):
    """A pairing model whose conserved charges are S_j^z + g × (two-body terms).

    Attributes:
        bethe: (problem, complex g) -> its Bethe system, whose first poles are the levels. Near
            level j at weak coupling, the field must be −1/(g residue_j).
        quadratic: problem -> its Λ-equations. None for a family of charges without an energy.
        residue: z -> the r_j in Λ_j = g r_j Σ_ν 1/(z_j − E_ν), and in the interaction
            −g Σ √(r_i r_j) b_i† b_j. It takes arrays of NumPy or JAX, real or complex.
        charges: (problem with the levels last, g [G], Λ [G, L]) -> the charges' eigenvalues.
        uniform: Whether the interaction is −g P†P, whatever the levels. Then ∂E/∂z is the
            occupation, and the Baxter polynomial and the start at strong coupling apply.
        positive: Whether the levels must be. Zero is then the limit from above.
        narrowest_crossing: problems [B, L] -> about the least width in 1/g of an avoided crossing
            on the state's way. None if the model has no resonances, at whole values of 1/g.
    """

    bethe: Callable[[Problem, Array], System]
    quadratic: Callable[[Problem], Quadratic] | None
    residue: Callable[[Any], Any]
    charges: Callable[[Problem, Array, Array], Array]
    uniform: bool = False
    positive: bool = False
    narrowest_crossing: Callable[[Problem], Array] | None = None
