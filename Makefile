BIN := .venv/bin
READY := .venv/.ready
# The tests and chains already fill the cores.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: setup demo test test-slow test-notebooks lint docs guides notebooks

setup: $(READY)

$(READY): pyproject.toml
	test -x $(BIN)/python || "$$(sh scripts/find-python.sh)" -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

demo: $(READY)
	$(BIN)/svzoo demo --overwrite

test: $(READY)
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

test-slow: $(READY)
	$(BIN)/pytest -m slow --capture no

test-notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py --reduced

lint: $(READY)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(READY)
	$(BIN)/sphinx-build --fail-on-warning --quiet --conf-dir docs . build/site
	@echo 'Open build/site/docs/index.html'

guides: $(READY)
	$(BIN)/python scripts/run_guides.py

notebooks: $(READY)
	$(BIN)/python scripts/run_notebooks.py
