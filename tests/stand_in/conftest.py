"""`make test-stand-in`: a second CPU client is JAX's default device, and says that it is a GPU."""

import pytest

from tests import cards

cards.install_stand_in()
cards.install_hooks()


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
