PYTHON ?= python3
BIN := .venv/bin
# uv installs in a tenth of pip's time. Of pip's settings it gets only the mirror, so it may fail.
MIRROR = $${UV_DEFAULT_INDEX:-$${PIP_INDEX_URL:-$$($(BIN)/pip config get global.index-url 2>/dev/null)}}
WITH_UV = $(BIN)/pip install --quiet uv==0.13.15 && \
	UV_DEFAULT_INDEX="$(MIRROR)" $(BIN)/uv pip install --python .venv
PINNED = --quiet --constraint constraints.txt --editable
# Where Python may keep no bytecode, as in many containers, each run would make it anew.
BYTECODE = $(if $(PYTHONDONTWRITEBYTECODE),; \
	$(BIN)/python -m compileall -qq -j0 .venv/lib flows transforms railcliques || true)
install = { $(WITH_UV) $(PINNED) $(1) || $(BIN)/pip install $(PINNED) $(1); } || exit $(BYTECODE)

.PHONY: install run test test-long run-lowest test-lowest lint docs bench pins

install: .venv/product

run: install
	$(BIN)/railcliques run data/station.csv --out out/station

test: .venv/dev
	$(BIN)/pytest -n 2 --dist loadgroup

test-long:
	RAILCLIQUES_LONG=1 $(MAKE) test

# The samples with each dependency at the lowest version that pyproject.toml allows.
run-lowest: .venv/dev
	UV_DEFAULT_INDEX="$(MIRROR)" bash .ci/check-lowest

# The tests with each dependency at the lowest version that pyproject.toml allows.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	grep -oE '[a-z0-9-]+(\[\w+\])?>=[0-9.dev]+' pyproject.toml | sed -E 's/(\[\w+\])?>=/==/' >.venv-lowest/bounds.txt
	.venv-lowest/bin/pip install --quiet uv
	.venv-lowest/bin/uv pip install --quiet --python .venv-lowest \
		--constraint .venv-lowest/bounds.txt --editable '.[dev]'
	NUMBA_CACHE_DIR=$(CURDIR)/.venv-lowest/kernels .venv-lowest/bin/pytest -n 2 --dist loadgroup $(OPTIONS)

# mypy goes by folders, so it reads a copy that is laid out like the wheel.
lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed
	cp -Rp railcliques build/typed && cp -Rp flows transforms build/typed/railcliques
	$(BIN)/mypy

docs: .venv/dev
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/site

bench: .venv/dev
	$(BIN)/python -m benchmarks $(OPTIONS)

# Moves every pin to the newest version that pyproject.toml allows.
pins: | $(BIN)/pip
	$(BIN)/pip install --quiet uv
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --extra dev \
		--no-annotate --no-header pyproject.toml --output-file constraints.txt

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed")'
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv"
	@$(call install,.)
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/pip
	@echo "Installing into .venv, with the tools for development"
	@$(call install,'.[dev]')
	touch .venv/product $@
