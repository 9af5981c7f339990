"""What every test runs under."""

import pytest

from creditbayes.runtime import collector


def pytest_collection_finish():
    """As the commands do, since searching the imported libraries for cycles is slow."""
    collector.relax()


@pytest.fixture(autouse=True)
def _sampling_is_marked(request, monkeypatch):
    if not any(map(request.node.get_closest_marker, ("sampling", "slow"))):
        monkeypatch.setattr("nutpie.sample", lambda *_, **__: pytest.fail("Mark this `sampling`."))


@pytest.fixture
def few_paths(monkeypatch):
    """The least simulation that the package allows, for a test that needs no more."""
    for module in ("tail.simulation", "curves.defaults", "stress.losses"):
        monkeypatch.setattr(f"creditbayes.risk.{module}.WORK", 1)
    monkeypatch.setattr("creditbayes.diagnostics.sensitivity._PATHS", 2**14)
