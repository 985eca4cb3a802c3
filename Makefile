PYTHON ?= python3
BIN := .venv/bin
INSTALLED := .venv/.installed

.PHONY: demo docs test test-all pytest lint types layers lock clean

demo: $(INSTALLED)
	$(BIN)/rotorwatch demo --workspace demo

docs: $(INSTALLED)
	$(BIN)/python docs/reference/generate.py

# mypy takes one core for a minute or more, and the tests start on the other meanwhile.
test: lint layers
	$(MAKE) --no-print-directory -j 2 types pytest TIERS='small_night or not (integration or validation)'

test-all: lint layers
	$(MAKE) --no-print-directory -j 2 types pytest

# More processes than two cores, because the integration tests spend much of their time waiting for servers.
pytest: $(INSTALLED)
	$(BIN)/pytest -n 3 --dist loadfile --no-loadscope-reorder --durations 15 -m '$(TIERS)' $(PYTEST_ARGS)

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

# mypy and import-linter do not follow setup.py's folder mapping, so they read a copy in the installed layout.
IN_INSTALLED_LAYOUT = layout=$$(mktemp -d) && trap 'rm -rf "$$layout"' EXIT && \
	cp -Rp rotorwatch benchmarks "$$layout" && cp -Rp flows tasks sql expectations "$$layout/rotorwatch" && \
	cd "$$layout"

types: $(INSTALLED)
	@$(IN_INSTALLED_LAYOUT) && "$(CURDIR)/$(BIN)/mypy" --config-file "$(CURDIR)/pyproject.toml" \
		--cache-dir "$(CURDIR)/.mypy_cache" rotorwatch benchmarks

layers: $(INSTALLED)
	@$(IN_INSTALLED_LAYOUT) && "$(CURDIR)/$(BIN)/lint-imports" --no-cache "$(CURDIR)/pyproject.toml"

$(INSTALLED): requirements.lock pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --requirement requirements.lock
	$(BIN)/pip install --quiet --no-deps --no-build-isolation --editable .
	$(BIN)/python -m compileall -q rotorwatch flows tasks
	touch $@

# Resolves pyproject.toml afresh. The +cpu of a CPU-only PyTorch is dropped so that any build matches.
lock:
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && $(PYTHON) -m venv "$$fresh" && \
	"$$fresh/bin/pip" install --quiet ".[cluster,dev]" && \
	"$$fresh/bin/pip" list --format freeze --exclude pip --exclude rotorwatch | sed 's/+cpu$$//' > requirements.lock

clean:
	rm -rf .venv build demo *.egg-info .mypy_cache .pytest_cache .ruff_cache .hypothesis
