VENV ?= .venv
BIN := $(VENV)/bin
# The checkout is the package, whatever its folder is called, so tools reach it through a link.
LINKS := build/path
PYTHON := PYTHONPATH="$(CURDIR)/$(LINKS):$(CURDIR)/tests" $(BIN)/python
export QT_QPA_PLATFORM := offscreen

.PHONY: demo test lint pytest test-debian13 setup install zip wheel bench reference models glyphs screenshot clean

demo: setup
	$(PYTHON) tools/demo.py build/demo

test: lint pytest

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	venv="$$(realpath $(VENV))" && cd $(LINKS) && \
		PYTHONPATH="$$venv/stubs" "$$venv/bin/mypy" --config-file ../../pyproject.toml --cache-dir ../mypy -p scanmend
	$(PYTHON) tools/check_imports.py
	$(PYTHON) tools/reference.py --check docs/reference.md

pytest: setup
	$(BIN)/python -m pytest tests -q -n 2 --dist loadgroup $(ARGS)

test-debian13:
	tools/debian13.sh

setup:
	@tools/setup.sh $(VENV)
	@mkdir -p $(LINKS) && ln -sfn ../.. $(LINKS)/scanmend

install: setup
	$(BIN)/pip install -q --no-deps --force-reinstall .
	@echo "The command is $(BIN)/scanmend"

zip:
	python3 tools/package.py dist/scanmend.zip

wheel: setup
	$(BIN)/python -m build --wheel --no-isolation --outdir dist

BENCH ?= papers accuracy series stripes detection speed curves preview
bench: setup
	for name in $(BENCH); do $(PYTHON) benchmarks/$$name.py || exit; done

reference: setup
	$(PYTHON) tools/reference.py docs/reference.md

models: setup
	$(PYTHON) tools/models.py resources/models

glyphs: setup
	$(PYTHON) tools/glyphs.py resources/glyphs.png

screenshot: setup
	$(PYTHON) tools/screenshot.py docs

clean:
	rm -rf build dist
