"""The operation that derivative rules run in, on functions whose derivatives are known."""

import jax
import numpy as np
import pytest

from rgjax._runtime.primitives import Work, call


def cubes(x):
    return x**3


def where_positive(function, x):
    return call(function, {}, {"x": x}, x, Work((), len(x)), needed=x[0] > 0)


def test_what_is_not_needed_is_zero_and_is_not_compiled():
    def refuse(x):
        raise ZeroDivisionError

    assert not where_positive(refuse, -np.ones(3)).any()
    assert not jax.jit(lambda x: where_positive(cubes, x))(-np.ones(3)).any()
    with pytest.raises(ZeroDivisionError):
        where_positive(refuse, np.ones(3))


@pytest.mark.parametrize("compiled", [False, True])
def test_derivatives_of_the_third_order(compiled):
    third = jax.vmap(jax.grad(jax.jacfwd(jax.grad(lambda x: where_positive(cubes, x[None])[0]))))
    assert (jax.jit(third) if compiled else third)(np.array([2.0, 5.0])).tolist() == [6, 6]
