# Every target makes the environment first if it is missing or out of date.
VENV := .venv
BIN := $(VENV)/bin
LOWEST := $(VENV)/lowest
READY := $(VENV)/.installed
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

.PHONY: demo test test-slow test-quick test-lowest lint outputs docs dist benchmark study track-record install clean

demo: $(READY)
	$(BIN)/creditbayes report example:simulated_grades --lgd 0.45 --asset-class corporate \
		--seed 1 -o report.html
	$(BIN)/creditbayes report example:us_mortgages --lgd 0.25 --horizon 4 \
		--asset-class residential_mortgage --seed 1 -o report-mortgages.html

test: $(READY)
	$(PYTEST) -m "not slow"

test-slow: $(READY)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[jax]"
	$(PYTEST) -m slow

test-quick: $(READY)
	$(PYTEST) -m "not (slow or sampling or lengthy)"

# In an environment of its own, with the oldest versions that pyproject.toml allows.
test-lowest:
	@test -x $(LOWEST)/bin/pip || { python=$$(sh scripts/find-python.sh) && "$$python" -m venv $(LOWEST); }
	$(LOWEST)/bin/pip install --quiet --upgrade pip
	$(LOWEST)/bin/pip install --quiet -c constraints-lowest.txt -e . pytest
	$(LOWEST)/bin/pytest -m "not slow and not sampling" tests/data tests/formulas tests/inference/test_storage.py
	$(LOWEST)/bin/creditbayes report example:simulated_grades --model ar1-factor --lgd 0.45 \
		--asset-class corporate --seed 1 -o $(LOWEST)/report.html

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

outputs: $(READY)
	$(BIN)/python scripts/roles.py
	$(BIN)/python scripts/outputs.py

dist: $(READY)
	rm -rf dist
	$(BIN)/pip install --quiet build
	$(BIN)/python -m build --quiet
	sh scripts/check-dist.sh

docs: $(READY)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[docs]"
	$(BIN)/sphinx-build -q -W docs site

benchmark: $(READY)
	$(BIN)/pip install --quiet -c constraints.txt -e ".[benchmark]"
	$(BIN)/python benchmarks/waiting.py
	$(BIN)/python benchmarks/edits.py
	$(BIN)/python benchmarks/samplers.py

study: $(READY)
	$(BIN)/python benchmarks/study.py

# On a Dask cluster: make track-record SCHEDULER=tcp://127.0.0.1:8786
track-record: $(READY)
	$(BIN)/python benchmarks/capital_record.py $(SCHEDULER:%=--scheduler %)
	$(BIN)/python benchmarks/stress_record.py $(SCHEDULER:%=--scheduler %)
	$(BIN)/python benchmarks/track_record.py $(SCHEDULER:%=--scheduler %)

install: $(READY)

$(READY): pyproject.toml constraints.txt
	@test -x $(BIN)/pip || { python=$$(sh scripts/find-python.sh) && "$$python" -m venv $(VENV); }
	$(BIN)/pip install --quiet --compile -c constraints.txt -e ".[dev]"
	$(BIN)/python -m compileall -q creditbayes
	@touch $@

clean:
	rm -rf $(VENV) site build dist report.html report-mortgages.html
