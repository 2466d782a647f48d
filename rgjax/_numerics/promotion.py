"""The settings of JAX that our functions run under, whatever the caller's program has chosen."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from rgjax._numerics import placement
from rgjax._numerics.trees import runs_at_once
from rgjax._precision import require_x64

Function = TypeVar("Function", bound=Callable[..., Any])


def standard_rules(function: Function) -> Function:
    """For every public function, and for each rule that JAX calls later to transform one.

    Our arithmetic is written for the standard rules of promotion, and for products in full
    precision. An eager call starts on the CPU, and moves to an accelerator only the work that gains
    from it.
    """

    @functools.wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        require_x64()
        # Named outright, the precision also holds for what JAX derives from a product later.
        is_default = jax.default_matmul_precision.value is None
        with (
            jax.numpy_dtype_promotion("standard"),
            jax.numpy_rank_promotion("allow"),
            jax.default_matmul_precision(None if is_default else "highest"),
        ):
            if placement.accelerators() and runs_at_once((positional, named)):
                with placement.starting_on_host():
                    return function(*positional, **named)
            return function(*positional, **named)

    return cast(Function, call)
