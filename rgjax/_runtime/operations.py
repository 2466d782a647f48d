"""A function and what JAX's transformations make of it, as values that can name a stored program.

An operation maps a flat list of arrays to another. It knows their axes by name and not by length,
so the same one serves a problem as it is and padded to a shape that many problems share.
"""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from itertools import compress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import PyTreeDef

Lengths = Mapping[str, int]
Flags = tuple[bool, ...]
Item = TypeVar("Item")


@dataclasses.dataclass(frozen=True)
class Axes:
    """The type of an array: a letter for each of its axes, and the name of its dtype."""

    letters: str
    dtype: str = "float64"

    @property
    def is_inexact(self) -> bool:
        return self.dtype.startswith(("float", "complex"))

    def shape(self, lengths: Lengths) -> tuple[int, ...]:
        return tuple(lengths[letter] for letter in self.letters)

    def of(self, lengths: Lengths) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(self.shape(lengths), jnp.dtype(self.dtype))


def interleaved(flags: Flags, if_true: Sequence[Item], if_false: Sequence[Item]) -> list[Item]:
    """The next item of one sequence or the other, for each flag."""
    sources = iter(if_false), iter(if_true)
    return [next(sources[flag]) for flag in flags]


def _others(items: Sequence[Item], flags: Flags) -> tuple[Item, ...]:
    return tuple(item for item, flag in zip(items, flags, strict=True) if not flag)


@dataclasses.dataclass(frozen=True)
class Call:
    """A function of static keywords, and of keywords whose leaves are the inputs."""

    function: Callable[..., Any]
    static: tuple[tuple[str, Any], ...]
    keywords: PyTreeDef
    inputs: tuple[Axes, ...]
    outputs: tuple[Axes, ...]

    def __call__(self, lengths: Lengths, *arrays: Array) -> list[Array]:
        given = jax.tree.unflatten(self.keywords, arrays)
        found = jax.tree.leaves(self.function(**dict(self.static), **given))
        return [x.astype(axes.dtype) for x, axes in zip(found, self.outputs, strict=True)]


@dataclasses.dataclass(frozen=True)
class Batched:
    """`vmap` over a new first axis of the `mapped` inputs and of all outputs."""

    inner: "Operation"
    mapped: Flags
    letter: str

    def _widened(self, axes: Axes) -> Axes:
        return Axes(self.letter + axes.letters, axes.dtype)

    @property
    def inputs(self) -> tuple[Axes, ...]:
        pairs = zip(self.inner.inputs, self.mapped, strict=True)
        return tuple(self._widened(axes) if is_mapped else axes for axes, is_mapped in pairs)

    @property
    def outputs(self) -> tuple[Axes, ...]:
        return tuple(map(self._widened, self.inner.outputs))

    def __call__(self, lengths: Lengths, *arrays: Array) -> list[Array]:
        in_axes = tuple(0 if is_mapped else None for is_mapped in self.mapped)
        return jax.vmap(lambda *one: self.inner(lengths, *one), in_axes)(*arrays)


@dataclasses.dataclass(frozen=True)
class Tangent:
    """From the inputs and then the tangents of the `moving` ones, those of the inexact outputs."""

    inner: "Operation"
    moving: Flags

    @property
    def inputs(self) -> tuple[Axes, ...]:
        return (*self.inner.inputs, *compress(self.inner.inputs, self.moving))

    @property
    def outputs(self) -> tuple[Axes, ...]:
        return tuple(axes for axes in self.inner.outputs if axes.is_inexact)

    def of_moving(
        self, lengths: Lengths, primals: Sequence[Array]
    ) -> tuple[Callable[..., list[Array]], tuple[Array, ...]]:
        """The function that is differentiated, and the arguments at which it is."""

        def function(*moving: Array) -> list[Array]:
            given = interleaved(self.moving, moving, _others(primals, self.moving))
            found = self.inner(lengths, *given)
            return list(compress(found, (axes.is_inexact for axes in self.inner.outputs)))

        return function, tuple(compress(primals, self.moving))

    def __call__(self, lengths: Lengths, *arrays: Array) -> list[Array]:
        count = len(self.moving)
        return jax.jvp(*self.of_moving(lengths, arrays[:count]), arrays[count:])[1]


@dataclasses.dataclass(frozen=True)
class Transposed:
    """The cotangents of the `linear` inputs, from the other inputs and those of the `used` outputs.

    It works the primal values out again, so nothing is kept between the two passes of a gradient.
    """

    inner: "Operation"
    linear: Flags
    used: Flags

    @property
    def inputs(self) -> tuple[Axes, ...]:
        return (*_others(self.inner.inputs, self.linear), *compress(self.inner.outputs, self.used))

    @property
    def outputs(self) -> tuple[Axes, ...]:
        return tuple(compress(self.inner.inputs, self.linear))

    def __call__(self, lengths: Lengths, *arrays: Array) -> list[Array]:
        count = self.linear.count(False)
        if (
            isinstance(self.inner, Tangent)
            and not any(self.linear[:count])
            and count == len(self.inner.moving)
        ):
            # A plain gradient, which JAX traces faster as one.
            function, at = self.inner.of_moving(lengths, arrays[:count])
            pull_back = jax.vjp(lambda *x: tuple(compress(function(*x), self.used)), *at)[1]
            return list(pull_back(arrays[count:]))

        def of_linear(*linear: Array) -> tuple[Array, ...]:
            found = self.inner(lengths, *interleaved(self.linear, linear, arrays[:count]))
            return tuple(compress(found, self.used))

        types = (axes.of(lengths) for axes in self.outputs)
        return list(jax.linear_transpose(of_linear, *types)(arrays[count:]))


Operation = Call | Batched | Tangent | Transposed
