# Each target installs what it needs into .venv, once.
PYTHON ?= python3
BIN := .venv/bin
.DELETE_ON_ERROR:
.PHONY: demo test lint reference bench papers pictures clean

demo: .venv/has-core
	$(BIN)/graphfill fill sample_images/astronaut.png --mask sample_images/masks/astronaut.png \
		--reference sample_images/astronaut.png --save-damaged out/damaged.png -o out/restored.png \
		--report out/report.html

test: .venv/has-test
	$(BIN)/pytest -q -rfEs --numprocesses auto --maxprocesses 4 --dist loadfile

lint: .venv/has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	npx --yes @biomejs/biome@2.6.12 ci --error-on-warnings

reference: .venv/has-core
	$(BIN)/python docs/reference/generate.py

BENCHMARKS ?= prints dust finding second_source quality sampling grain content texture stars depth estimate errors series points speed rasters review
bench: .venv/has-bench
	set -e; for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name; done

papers: .venv/has-bench
	$(BIN)/python -m benchmarks.papers

# compare SAMPLE,METHODS,NAME draws docs/pictures/NAME.jpg
compare = $(BIN)/graphfill compare sample_images/$1.png --mask sample_images/masks/$1.png \
	--reference sample_images/$1.png $(addprefix --method ,$2) -o docs/pictures/$3.jpg
pictures: .venv/has-bench
	$(call compare,astronaut,auto,before_after)
	$(BIN)/python -m benchmarks.prints picture
	$(BIN)/python -m benchmarks.review picture
	$(BIN)/python -m benchmarks.sampling picture
	$(call compare,coffee,laplace biharmonic edge patch,scattered)
	$(call compare,chelsea,laplace patch,text)
	$(call compare,brick,patch texture,wide_hole)

clean:
	rm -rf out build dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

# The installed metadata holds the version, which a cluster's workers are asked for.
PROJECT := pyproject.toml graphfill/__init__.py
.venv/has-core: $(PROJECT) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	touch $@

.venv/has-%: $(PROJECT) | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
