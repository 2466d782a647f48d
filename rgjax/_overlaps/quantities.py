"""What can be asked of two states a and b."""

import enum


class Quantity(enum.Enum):
    """Each is a vector, with levels first where it has any."""

    OVERLAP = "⟨a|b⟩"
    AMPLITUDE = "⟨a|b⟩, where a is a configuration"
    ELEMENTS = "⟨a|N_j|b⟩, then ⟨a|P†P|b⟩"
    TRANSFER = "⟨a|S_j⁺|b⟩, at one coupling"
    BLOCKING = "⟨a|b⟩ at one coupling, where a lacks a slot of b; a pair that it lacks sits there"
    SUSCEPTIBILITY = "⟨∂b/∂g|∂b/∂g⟩"
    LAMBDAS = "d_j Λ_j/g of b"

    @property
    def is_symmetric(self) -> bool:
        """Whether a and b may change places."""
        return self in (Quantity.OVERLAP, Quantity.ELEMENTS)

    def length(self, levels: int) -> int:
        if self in (Quantity.TRANSFER, Quantity.LAMBDAS):
            return levels
        return levels + 1 if self is Quantity.ELEMENTS else 1
