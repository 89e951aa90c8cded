# Every target sets up the environment it needs, in .venv.
PYTHON ?= python3
OLDEST_PYTHON ?= python3.10
NEWEST_PYTHON ?= python3.13
DATA ?= ../shared/data
NAPARI_VENV ?= build/napari
BIN := .venv/bin
INSTALL := pip install --quiet --disable-pip-version-check
# Idle BLAS threads would slow the other test workers. TESTS takes further arguments for pytest.
TESTING := HALM_DATA=$(DATA) OPENBLAS_NUM_THREADS=1
PYTEST := pytest -n auto --dist worksteal $(TESTS)
KERNEL := setup.py $(wildcard building/*.py building/*.h halm_cli/kernel/*.[ch])

.PHONY: demo test test-versions test-windows test-arm test-napari dist lint bench bench-quality \
	fit fit-noise fit-polish reproduce docs clean

demo: .venv/with-plot
	mkdir -p out
	$(BIN)/halm denoise sample_images/camera_noisy.png out/camera.png --a 0.01 --b 0.005 \
		--reference sample_images/camera_clean.png
	$(BIN)/halm denoise sample_images/astronaut_noisy.png out/astronaut.png \
		--reference sample_images/astronaut_clean.png --plot out/run.png
	@echo "The results are in out/. Open out/run.png first."

# Hundreds of tests start halm, which is much quicker with compiled bytecode.
test: .venv/with-test
	$(BIN)/python -m compileall -q halm_cli
	$(TESTING) $(BIN)/python -m $(PYTEST)

# The tests on the least versions that pyproject.toml declares, and on the newest of everything.
test-versions:
	$(OLDEST_PYTHON) -m venv --clear build/oldest
	grep -oE '"[a-z0-9-]+(\[[a-z,]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/"|\[.*\]//g; s/>=/==/' > build/least.txt
	build/oldest/bin/python -m $(INSTALL) --constraint build/least.txt --editable ".[test]"
	$(TESTING) build/oldest/bin/python -m $(PYTEST)
	$(NEWEST_PYTHON) -m venv --clear build/newest
	build/newest/bin/python -m $(INSTALL) --editable ".[test]"
	$(TESTING) build/newest/bin/python -m $(PYTEST)

test-windows: .venv/with-dist
	OPENBLAS_NUM_THREADS=1 release/try_windows.sh $(BIN)/python -n auto --dist worksteal $(TESTS)

test-arm: .venv/with-dist
	OPENBLAS_NUM_THREADS=1 release/try_arm.sh $(BIN)/python

# The plugin, in a real window on a virtual screen. Its screenshots go to out/napari/.
test-napari: $(NAPARI_VENV)/ready
	LIBGL_ALWAYS_SOFTWARE=1 xvfb-run --auto-servernum --server-args="-screen 0 1600x1200x24" \
		$(NAPARI_VENV)/bin/python -m pytest tests/napari_plugin/window $(TESTS)

$(NAPARI_VENV)/ready: pyproject.toml $(KERNEL)
	$(PYTHON) -m venv $(NAPARI_VENV)
	$(NAPARI_VENV)/bin/python -m $(INSTALL) --editable ".[napari,zarr]" hypothesis pytest pytest-qt
	touch $@

dist: .venv/with-dist
	$(BIN)/python -m release.wheels dist
	release/try_dist.sh $(OLDEST_PYTHON) $(NEWEST_PYTHON)

lint: .venv/with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# Start-up is timed with compiled bytecode, as a plain install has.
bench: .venv/with-bench
	$(BIN)/python -m compileall -q halm_cli
	$(BIN)/python -m benchmarks.speed

bench-quality: .venv/with-bench
	$(BIN)/python -m benchmarks.quality --data $(DATA)
	$(BIN)/python -m benchmarks.sweep --data $(DATA)
	$(BIN)/python -m benchmarks.coarse --data $(DATA)
	$(BIN)/python -m benchmarks.polish --data $(DATA)
	$(BIN)/python -m benchmarks.inpainting --data $(DATA)
	$(BIN)/python -m benchmarks.stacks --data $(DATA)
	$(BIN)/python -m benchmarks.raw --data $(DATA)
	$(BIN)/python -m benchmarks.spectral

# --polish is fitted to the default's results, so it comes second.
fit:
	$(MAKE) fit-noise
	$(MAKE) fit-polish

fit-noise: .venv/with-fit
	$(BIN)/python -m fitting --data $(DATA)

fit-polish: .venv/with-fit
	$(BIN)/python -m fitting.polish --data $(DATA)

reproduce: .venv/with-bench
	$(BIN)/python -m benchmarks.reproduce --data $(DATA)

docs: .venv/with-bench
	$(BIN)/python -m benchmarks.illustrations
	$(BIN)/python -m docs.render_commands

clean:
	rm -rf .venv build dist out *.egg-info halm_cli/kernel/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv

# halm with one of its extras. A change to the kernel builds it again.
.venv/with-%: pyproject.toml $(KERNEL) | $(BIN)/python
	rm -f halm_cli/kernel/*.so
	$(BIN)/python -m $(INSTALL) --editable ".[$*]"
	touch $@
