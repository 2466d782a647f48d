"""Our arithmetic is written for JAX's standard rules, whatever the caller's program has chosen."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax

from rgjax._precision import require_x64

Function = TypeVar("Function", bound=Callable[..., Any])


def standard_rules(function: Function) -> Function:
    """For every public function, and for each rule that JAX calls later to transform one."""

    @functools.wraps(function)
    def call(*positional: Any, **named: Any) -> Any:
        require_x64()
        with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
            return function(*positional, **named)

    return cast(Function, call)
