import os
import shutil
import tempfile

import jax

from rgjax._numerics import layout  # turns on 64-bit mode before any test builds an array

_VARIABLE = "JAX_COMPILATION_CACHE_DIR"


def pytest_addoption(parser):
    parser.addoption(
        "--layout",
        choices=["cpu", "accelerator"],
        default="cpu",
        help="arrange the work on the CPU as for that kind of device",
    )


def pytest_configure(config):
    """Let the workers and subprocesses of one run share their compilations."""
    if _VARIABLE not in os.environ:
        folder = os.environ[_VARIABLE] = tempfile.mkdtemp(prefix="rgjax-tests-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))
    os.environ["RGJAX_CACHE_DIR"] = os.path.join(os.environ[_VARIABLE], "rgjax")
    os.environ["RGJAX_CACHE_MEGABYTES"] = "5000"
    # These halve the time that tests spend compiling their own `jit`s. rgjax's tuned programs
    # choose their emitters themselves, and later versions of XLA have only the new ones.
    if jax.__version_info__ < (0, 11):
        os.environ.setdefault("XLA_FLAGS", "--xla_cpu_use_fusion_emitters=false")
    if config.getoption("layout") == "accelerator":
        layout.BY_PLATFORM["cpu"] = layout.ACCELERATOR
    jax.config.update("jax_compilation_cache_dir", os.environ[_VARIABLE])
