"""The decorator that makes a `Result` a frozen dataclass and a pytree."""

import dataclasses
from typing import TYPE_CHECKING

import jax

__all__ = ["result_type"]

if TYPE_CHECKING:
    # Type checkers need to see that the class gets the constructor of a dataclass.
    from dataclasses import dataclass as result_type
else:

    def result_type(cls: type) -> type:
        frozen = dataclasses.dataclass(frozen=True, repr=False)(cls)
        return jax.tree_util.register_dataclass(frozen)
