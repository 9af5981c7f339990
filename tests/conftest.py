"""What every test runs under."""

import pytest

import creditbayes as cb
from creditbayes.inference import fitting
from creditbayes.models.specification import to_json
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
    monkeypatch.setattr("creditbayes.diagnostics.other_priors._PATHS", 2**14)


_fits = {}


@pytest.fixture
def shared_fits(monkeypatch):
    """A seeded fit that an earlier test has made is copied, in a report too, and not made again."""

    def fit(model, data, draws=1000, *, chains=4, seed=None, progress=None):
        options = {"draws": draws, "chains": chains, "seed": seed, "progress": progress}
        if seed is None or type(model).__name__ not in cb.__all__:
            return fitting.fit(model, data, **options)
        data = model.prepare(data)
        key = repr([to_json(model), data.to_dict(), draws, chains, seed])
        if key not in _fits:
            _fits[key] = fitting.fit(model, data, **options)
        return _fits[key].copy(deep=True)

    monkeypatch.setitem(vars(cb), "fit", fit)
    monkeypatch.setattr("creditbayes.report.job.fit", fit)
