import doctest
import importlib

import pytest

import rgjax

# A release never drops or renames one of these.
PUBLIC = """
    InputError MAX_LEVELS MAX_PAIRS MAX_STATES RoundingWarning Solution SolveError Status
    amplitudes bcs canonical_gap central_spin central_spin_dynamics classical_block compare
    condensation_energy correlations dicke fidelity_susceptibility gaudin_magnet load lowest
    matrix_elements merge_levels overlap pair_transfer plots presets quench read_levels roots
    solve solve_bethe spectrum sweep thermal xxz_magnet yang_yang
"""


def test_the_public_names():
    assert rgjax.__all__ == PUBLIC.split()
    assert all(getattr(rgjax, name) is not None for name in rgjax.__all__)
    with pytest.raises(AttributeError, match="solver"):
        rgjax.solver  # noqa: B018


def test_every_status_explains_itself():
    assert len({status.message for status in rgjax.Status}) == len(rgjax.Status)


@pytest.mark.parametrize(
    "module",
    [
        "_solvers.solve",
        "_observables.lowest.interface",
        "_overlaps.interface",
        "_dynamics.quench",
        "_dynamics.central_spin",
        "_rounding",
        "presets",
        "roots",
        "yang_yang._minimise",
    ],
)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(f"rgjax.{module}"))
    assert attempted and not failed
