VENV ?= .venv
# QGIS is installed for the system's Python, which need not be the first on PATH.
SYSTEM_PYTHON := /usr/bin/python3
# The checkout is imported as `sarchange` through a link, whatever its folder is called.
LINK := $(abspath $(VENV))/link
PYTHON := PYTHONPATH=$(LINK) PYTHONSAFEPATH=1 QT_QPA_PLATFORM=offscreen $(abspath $(VENV))/bin/python

.PHONY: demo test lint bench reference zip test-debian13 system tools clean

demo: system
	QT_QPA_PLATFORM=offscreen $(SYSTEM_PYTHON) scripts/demo.py build/demo

test: tools
	$(PYTHON) -m pytest -n 2 --dist worksteal $(TESTS)

lint: tools
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	cd $(LINK) && $(PYTHON) -m mypy --config-file $(CURDIR)/pyproject.toml --cache-dir $(CURDIR)/.mypy_cache

bench: tools
	$(PYTHON) -m sarchange.benchmarks $(BENCH)

reference: tools
	$(PYTHON) -m sarchange.scripts.reference

zip:
	$(SYSTEM_PYTHON) scripts/package.py dist

test-debian13:
	sh scripts/debian13.sh make test TESTS="$(TESTS)"

system:
	@sh scripts/install-system.sh

tools:
	@sh scripts/install-system.sh python3-venv xvfb xauth git time qttools5-dev-tools python3-xarray python3-netcdf4
	@cmp -s requirements-dev.txt $(VENV)/installed || \
	    { sh scripts/install-venv.sh $(VENV) && cp requirements-dev.txt $(VENV)/installed; }
	@mkdir -p $(LINK) && ln -sfn $(CURDIR) $(LINK)/sarchange

clean:
	rm -rf build dist $(VENV)
