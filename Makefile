PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal

NOTEBOOK ?= cache

# The tests start hundreds of processes, each of which would compile beambits anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow lint manual docs clean

demo: .venv/installed
	$(BIN)/beambits run

test: .venv/installed-test
	$(PYTEST) -m "not slow"

# Sionna, the proofs, place and route, clusters, every example in the docs, installation, and the
# longer cases of the tests above.
test-slow: .venv/installed-sionna
	$(PYTEST) -m slow

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

manual: .venv/installed
	$(BIN)/python -m beambits_sim.manual docs/settings.md docs/results.md docs/registers.md

# A broken link, or a public name that is not documented, fails it.
docs: .venv/installed-docs
	PATH="$(CURDIR)/$(BIN):$$PATH" sphinx-build --quiet --fail-on-warning --fresh-env \
		--conf-dir docs/site --doctree-dir build/doctrees -D nb_execution_mode=$(NOTEBOOK) . build/site

clean:
	rm -rf .venv build dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "beambits needs Python 3.11 or later; try make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-test: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[test]"
	touch $@ .venv/installed

.venv/installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

# PyTorch comes first, since Sionna would bring the newest, with several GB of CUDA.
.venv/installed-sionna: .venv/installed-test
	$(BIN)/pip install --quiet "torch==2.13.0"
	$(BIN)/pip install --quiet --editable ".[sionna]"
	touch $@
