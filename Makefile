.PHONY: install demo test lint bench lock

BIN := .venv/bin
DEMO := results/foci

install:
	@bash scripts/install.sh dolfinx scans dev

demo: install
	$(BIN)/fem-tumour run demos/foci_2d.toml --out $(DEMO) --overwrite
	$(BIN)/fem-tumour report $(DEMO)
	@echo "The results are in $(DEMO): open report.html in a browser, or fields.pvd in ParaView."

test: install
	$(BIN)/python -m pytest -n 2

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench:
	@bash scripts/install.sh dolfinx scans dev bench
	$(BIN)/python benchmarks/run.py

lock:
	@bash scripts/lock.sh
