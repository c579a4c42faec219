.PHONY: install demo test test-all test-lowest lint docs bench lock

BIN := .venv/bin
EXTRAS := dolfinx scans tables dev
DEMO := results/foci
LOWEST := build/lowest

install:
	@bash scripts/install.sh $(EXTRAS)

demo: install
	$(BIN)/fem-tumour run demos/foci_2d.toml --out $(DEMO) --overwrite
	$(BIN)/fem-tumour report $(DEMO)
	@echo "The results are in $(DEMO): open report.html in a browser, or fields.pvd in ParaView."

# The tests start many processes. Under PYTHONDONTWRITEBYTECODE, each would compile the source anew.
# Each file's tests go to one worker, so that the runs that they share are made once.
test: CHOICE := -m "not long"
test test-all: install
	$(BIN)/python -m compileall -q fem_tumour
	$(BIN)/python -m pytest -n 2 --dist loadfile $(CHOICE)

# TESTS chooses some, as in `make test-lowest TESTS=tests/formats`.
test-lowest:
	@bash scripts/install_lowest.sh $(LOWEST)
	$(LOWEST)/bin/python -m compileall -q fem_tumour
	$(LOWEST)/bin/python -m pytest -n 2 --dist loadfile $(TESTS)

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# With ruff on PATH, mkdocstrings wraps long signatures.
docs:
	@bash scripts/install.sh $(EXTRAS) docs
	PATH="$(CURDIR)/$(BIN):$$PATH" mkdocs build --strict
	@echo "The manual is in build/site: open index.html in a browser."

bench:
	@bash scripts/install.sh $(EXTRAS) bench
	$(BIN)/python benchmarks/run.py

lock:
	@bash scripts/lock.sh
