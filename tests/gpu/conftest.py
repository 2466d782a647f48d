"""`make test-gpu`: the solvers on a real card. Nothing here may need more than pytest and rgjax."""

import os

import jax
import pytest

from tests import cards


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if config.getoption("stand_in"):
        cards.install_stand_in()
    else:
        # The other tiers turn XLA's optimisation off, unless its flags are already set.
        os.environ.setdefault("XLA_FLAGS", "")
    # A second process needs some of the card's memory too.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    cards.install_hooks()


def pytest_sessionstart(session):
    if cards.gpu().platform != "gpu":
        raise pytest.UsageError(
            f"tests/gpu needs a GPU, and JAX has only {jax.devices()}. Install rgjax's extra "
            "cuda13 or cuda, or rehearse without a card: make test-gpu OPTIONS=--stand-in"
        )


def pytest_report_header():
    return f"JAX {jax.__version__} on {cards.gpu().device_kind}"


@pytest.fixture
def on_the_card():
    """Force the work onto the card, and require that every solver ran there."""
    with cards.recording() as record, jax.default_device(cards.gpu()):
        yield record
    assert record.solver_platforms() == {"gpu"}
