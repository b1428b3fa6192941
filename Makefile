# QGIS uses the system's Python, which is often not the first on PATH.
PYTHON ?= /usr/bin/python3
VENV := .venv
TESTS ?= tests
CORE_TESTS = $(if $(filter tests,$(TESTS)),tests/core,$(TESTS))
IN_PARALLEL := -n auto --maxprocesses 4 --dist worksteal
UNDER_WINE := --timeout 1500
PYTEST := -m pytest $(IN_PARALLEL)
export PYTHON
export QT_QPA_PLATFORM ?= offscreen

.PHONY: walk-through screenshots demo test lint package bench test-bounds test-other-debian test-qgis-3.44 test-newest-numba test-oldest test-windows system

demo: system
	$(PYTHON) tools/demo.py demo $(if $(DEM),"$(DEM)")

test: lint
	$(VENV)/bin/python $(PYTEST) $(TESTS)

# mypy reads the unpacked zip, where the package has its real name.
lint: $(VENV)/installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	rm -rf build/lint
	$(PYTHON) -m zipfile -e "$$($(PYTHON) tools/package.py build/lint)" build/lint
	cd build/lint && ../../$(VENV)/bin/mypy --config-file ../../pyproject.toml --cache-dir ../mypy flowtile
	$(VENV)/bin/bandit -q -r build/lint/flowtile

package:
	$(PYTHON) tools/package.py dist

bench: $(VENV)/installed
	benchmarks/install-peers.sh $(or $(PEERS),build/peers)
	$(VENV)/bin/python benchmarks/bench.py --peers $(or $(PEERS),build/peers) $(BENCH)

walk-through: demo package
	@tools/system.sh xvfb xauth
	rm -rf build/desktop
	mkdir -p build
	QT_QPA_PLATFORM=xcb xvfb-run -a -s "-screen 0 1280x800x24" \
		qgis --nologo --profiles-path build/desktop --code tools/screenshots.py

screenshots: walk-through
	@test -n "$$FLOWTILE_REFERENCE_DATA" || { echo "The site study needs FLOWTILE_REFERENCE_DATA."; exit 1; }
	@tools/system.sh chromium
	chromium --headless --disable-gpu --disable-background-networking --disable-component-update --disable-sync \
		--no-first-run $(if $(filter 0,$(shell id -u)),--no-sandbox) --user-data-dir=build/desktop/browser \
		--hide-scrollbars --window-size=820,1420 --screenshot=docs/images/report.png build/report.html
	$(PYTHON) tools/pictures.py demo docs/images

# Kernels check no index, so one that is out of bounds would otherwise go unnoticed.
test-bounds: $(VENV)/installed
	NUMBA_BOUNDSCHECK=1 $(VENV)/bin/python $(PYTEST) -m hypothesis tests/core

test-other-debian:
	tools/other-debian.sh test TESTS="$(TESTS)"

# The long-term release that most users have. The pictures stay in the debootstrap folder.
test-qgis-3.44:
	BACKPORTS=1 tools/other-debian.sh test walk-through TESTS="$(TESTS)"

# NumPy stays at the system's version, for which GDAL's bindings were built.
test-newest-numba: system
	$(PYTHON) -m venv --system-site-packages build/newest-numba
	build/newest-numba/bin/pip install -q --upgrade -r tools/requirements.txt numba "$$($(PIN_NUMPY))"
	build/newest-numba/bin/python -c 'import numba; print("Numba", numba.__version__)'
	build/newest-numba/bin/python $(PYTEST) tests/core

test-oldest:
	tools/other-python.sh oldest $(IN_PARALLEL) $(CORE_TESTS)

test-windows:
	tools/other-python.sh windows-numpy1 $(IN_PARALLEL) $(UNDER_WINE) $(CORE_TESTS)
	tools/other-python.sh windows-numpy2 $(IN_PARALLEL) $(UNDER_WINE) $(CORE_TESTS)

system:
	@tools/system.sh

PIN_NUMPY = $(PYTHON) -c 'import numpy; print("numpy==" + numpy.__version__)'

$(VENV)/installed: tools/requirements.txt | system
	$(PYTHON) -m venv --system-site-packages $(VENV)
	$(VENV)/bin/pip install -q -r tools/requirements.txt "$$($(PIN_NUMPY))"
	touch $@
