"""A stand-in for a GPU, and a record of what JAX does on each device.

Both reach into JAX's private names, and neither knows any of rgjax's.
"""

import contextlib
import functools
from typing import NamedTuple

import jax
import numpy as np
from jax._src import pjit, xla_bridge
from jax._src.interpreters import pxla
from jaxlib import xla_client

STAND_IN = "stand_in"
_watchers = []


@functools.cache
def install_stand_in():
    """Make a second CPU client the default backend, whose device says that it is a GPU.

    New arrays then land on it, and cannot be mixed with those committed to the host, as on a
    machine with a card. It says nothing of CUDA or of speed. JAX must not have started yet.
    """
    assert not xla_bridge.backends_are_initialized(), "the stand-in needs a process of its own"
    clients, platform = [], xla_client.Device.platform

    def start():
        clients.append(xla_client.make_cpu_client(asynchronous=True, num_devices=1))
        return clients[-1]

    xla_bridge.register_backend_factory(STAND_IN, start, priority=500, fail_quietly=False)
    xla_client.Device.platform = property(
        lambda device: "gpu" if device.client in clients else platform.__get__(device)
    )
    jax.default_backend = lambda: jax.devices()[0].platform
    if jax.config.jax_platforms != STAND_IN:
        jax.config.update("jax_platforms", f"{STAND_IN},cpu")


def gpu():
    return jax.devices()[0]


def host():
    return jax.devices("cpu")[0]


def on_gpu(x):
    """An array that is committed to the card."""
    return jax.device_put(np.asarray(x), gpu())


class Program(NamedTuple):
    """One run of a compiled program."""

    name: str
    platform: str
    arguments: tuple
    executable: object

    @property
    def is_solver(self):
        """The solvers iterate, and the small operations around them do not."""
        return _has_loop(self.executable)


@functools.lru_cache(maxsize=64)
def _has_loop(executable):
    return any(" while(" in module.to_string() for module in executable.hlo_modules())


class Record:
    """The programs that ran, and the shapes of the arrays that were copied to the card."""

    def __init__(self, before_run):
        self.programs, self.copies, self.before_run = [], [], before_run

    def solvers(self, platform):
        return [x for x in self.programs if x.platform == platform and x.is_solver]

    def solver_platforms(self):
        return {x.platform for x in self.programs if x.is_solver}

    def on_card(self):
        """All that took memory on the card, however briefly."""
        ran = [f"ran {x.name}" for x in self.programs if x.platform == "gpu"]
        return ran + [f"copied an array of shape {shape}" for shape in self.copies]


@contextlib.contextmanager
def recording(before_run=lambda program: None):
    """Record all threads. `before_run` may raise, in place of the program that it is given."""
    assert install_hooks.cache_info().currsize, "call install_hooks before anything is compiled"
    _watchers.append(record := Record(before_run))
    try:
        yield record
    finally:
        _watchers.remove(record)


def _noting_copies(copy):
    def noted(*positional, **named):
        made = copy(*positional, **named)
        for array in made if isinstance(made, list) else [made]:
            if any(device.platform == "gpu" for device in array.devices()):
                for record in _watchers:
                    record.copies.append(array.shape)
        return made

    return noted


@functools.cache
def install_hooks():
    """Send each run of a program, and each copy to a device, past the open records."""
    execute = pxla.ExecuteReplicated.__call__

    def noted(self, *arguments):
        platform = self.xla_executable.local_devices()[0].platform
        program = Program(self.name, platform, arguments, self.xla_executable)
        for record in _watchers:
            record.before_run(program)
            record.programs.append(program)
        return execute(self, *arguments)

    pxla.ExecuteReplicated.__call__ = noted
    # From its second call on, a program would be dispatched from C++, where no hook sees it.
    pjit._get_fastpath_data = lambda *_, **__: None
    pxla.MeshExecutable.create_cpp_call = lambda *_, **__: None
    for name in ("batched_device_put", "batched_copy_array_to_devices_with_sharding"):
        setattr(xla_client, name, _noting_copies(getattr(xla_client, name)))


def assert_mixes_with_the_card(result):
    """JAX refuses a computation whose arguments are committed to different devices."""
    arrays = [x for x in jax.tree.leaves(result) if isinstance(x, jax.Array)]
    jax.jit(lambda *all_of_them: all_of_them, keep_unused=True).lower(on_gpu(0.0), *arrays)
