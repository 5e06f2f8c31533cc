PYTHON ?= python3
VENV = .venv
PYTEST = -m pytest --numprocesses auto --maxprocesses 4 --dist loadgroup -rs

.PHONY: demo docs test test-oldest test-wheel lint

demo: .venv-demo/installed
	.venv-demo/bin/python examples/tune_with_optuna.py

docs: $(VENV)/installed
	rm -rf build/docs
	$(VENV)/bin/sphinx-build --quiet --fail-on-warning --doctree-dir build/docs/.doctrees docs build/docs

test: $(VENV)/installed
test-oldest: .venv-oldest/installed
# Many tests start a process, which would otherwise compile the package where bytecode is not written.
test test-oldest:
	$(<D)/bin/python -m compileall -q asoc_plugins
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(<D)/bin/python $(PYTEST)

# The demo from the built wheel, on the newest Python here and away from the source.
test-wheel: $(VENV)/installed
	rm -rf build/wheel
	$(VENV)/bin/python -m hatchling build -t wheel -d build/wheel
	"$$(.ci/newest-python)" -m venv build/wheel/venv
	build/wheel/venv/bin/python -m pip install --quiet "$$(echo build/wheel/*.whl)[optuna,sklearn]"
	cd build/wheel && venv/bin/python --version && venv/bin/python ../../examples/tune_with_optuna.py

lint: $(VENV)/installed
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports --no-cache

.venv-demo/installed: INSTALL = ".[optuna,sklearn]"
$(VENV)/installed: INSTALL = ".[dev]"
.venv-oldest/installed: INSTALL = ".[test]" --constraint .ci/oldest.txt
%/installed: pyproject.toml .ci/oldest.txt
	$(PYTHON) -m venv --clear $*
	$*/bin/python -m pip install --quiet --editable $(INSTALL)
	touch $@
