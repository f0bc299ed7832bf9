PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint

demo: .venv/has-models
	$(BIN)/mscc-data synth demo/scenes --scenes 24 --size 192x256
	$(BIN)/mscc-data render demo/scenes -o demo/data.zarr --builtin --camera nikon-d5100 --compact
	$(BIN)/mscc-data misalign demo/data.zarr
	$(BIN)/mscc-data split demo/data.zarr
	$(BIN)/mscc-data report demo/data.zarr -o demo/report.html
	$(BIN)/mscc-train demo/data.zarr --method ms-matrix --minutes 1.5 -o demo/run
	$(BIN)/mscc-eval demo/data.zarr --weights demo/run --misaligned -o demo/scores \
		--method ms-matrix grey-world white-patch true-illuminant
	@echo "Input, result and truth are in demo/scores/comparison.png, and the data in demo/report.html."

test: .venv/has-dev
	$(BIN)/pytest -n 2 --dist worksteal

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
