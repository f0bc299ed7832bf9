PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint smoke

demo: .venv/has-models
	$(BIN)/mscc-data synth demo/scenes --scenes 32 --size 192x256
	$(BIN)/mscc-data render demo/scenes -o demo/data.zarr --builtin --camera nikon-d5100 \
		--compact --no-digest
	$(BIN)/mscc-data split demo/data.zarr --test 0.7 --test-lights 0.2
	$(BIN)/mscc-data report demo/data.zarr -o demo/data.html
	$(BIN)/mscc-train demo/data.zarr --method ms-fit --builtin --minutes 2 -o demo/run
	$(BIN)/mscc-eval demo/data.zarr --weights demo/run --lights unseen -o demo/scores \
		--method ms-fit grey-world white-patch grey-edge-1 true-illuminant --against white-patch
	@echo "Open demo/scores/report.html"

test: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal

smoke: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal -m smoke tests/test_benchmarks.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/has-%: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[$*]"
	touch $@
