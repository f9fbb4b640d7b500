# Every target sets up what it needs. R itself comes from the system: see `make system-packages`.

PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
R_LIBRARY := $(CURDIR)/build/R
HAVE_R := $(shell command -v Rscript)

# Packages are installed without compiling them, so Python must be free to cache what it imports.
unexport PYTHONDONTWRITEBYTECODE
export MPLBACKEND := Agg
export RETICULATE_PYTHON := $(BIN)/python
export R_LIBS := $(R_LIBRARY)$(if $(R_LIBS),:$(R_LIBS))
export LANG := $(if $(findstring UTF-8,$(LANG)),$(LANG),C.UTF-8)

.PHONY: demo test test-python test-r test-paths test-spark lint sanitize test-arm wheel test-wheel test-current \
	benchmark accuracy mutate tune paper docs pictures r-docs system-packages clean

demo: .venv/.package
	$(BIN)/python examples/demo.py

# R's check runs on one core, so the two run side by side.
test: .venv/.built $(if $(HAVE_R),build/R/.installed)
	$(MAKE) --no-print-directory --jobs 2 --keep-going --output-sync=target test-r test-python

# Each core has a process of its own, so threads of linear algebra would only compete.
test-python: .venv/.built $(if $(HAVE_R),build/R/.installed)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q --numprocesses auto --maxprocesses 4

test-r: .venv/.built
ifeq ($(HAVE_R),)
	@echo "R is not installed, so its tests are skipped. On Debian: make system-packages"
	@test -z "$(CI)"
else
	scripts/check_r.sh
endif

test-paths: .venv/.built build/R/.installed
	PATH="$(BIN):$$PATH" scripts/check_paths.sh

# Lazy frames in a real local Spark, which needs Java, and in Dask. Not part of CI.
test-spark: .venv/.built
	test -d build/engines || $(BIN)/python -m pip install --quiet --target build/engines \
		pyspark "dask[dataframe]" $$($(BIN)/python -m pip freeze | grep -E '^(numpy|pandas|pyarrow)==')
	HAZARDRY_ENGINES="spark dask" PYTHONPATH=build/engines SPARK_HOME=$(CURDIR)/build/engines/pyspark \
		PYSPARK_PYTHON=$(BIN)/python SPARK_LOCAL_IP=127.0.0.1 \
		$(BIN)/pytest -q -W default tests/input/test_lazy.py

lint: .venv/.built build/R/.installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	@# cython-lint passes over .pxi files in silence, so it gets them under another name.
	rm -rf build/lint && mkdir -p build/lint
	for file in ext/*.pxi; do cp $$file build/lint/$$(basename $$file .pxi).pyx; done
	PATH="$(BIN):$$PATH" cython-lint --max-line-length 100 ext/*.pyx build/lint/*.pyx
	Rscript scripts/lint.R

# Which planted faults do the tests miss? Slow, and not part of CI. MUTATE="--help" lists options.
mutate: .venv/.built
	test -d build/mutate/tools || \
		$(BIN)/python -m pip install --quiet --target build/mutate/tools "cosmic-ray==8.*" coverage
	PYTHONPATH=build/mutate/tools $(BIN)/python scripts/mutate.py $(MUTATE)

# The core's tests under AddressSanitizer and UBSan, with Cython's bounds checks on.
sanitize: .venv/.built
	HAZARDRY_SANITIZE=1 $(BIN)/python setup.py -q build --build-base build/sanitize \
		--build-lib build/sanitize/lib
	LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
		ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc PYTHONPATH=build/sanitize/lib \
		$(BIN)/python -c "import sys, pytest, hazardry._core as core; \
			assert 'sanitize' in core.__file__; sys.exit(pytest.main(sys.argv[1:]))" \
		-q --capture=sys tests/core tests/input/test_columns.py tests/recording/test_rounding.py

# The vector loops on aarch64 under an emulator, and as compilers without vector types see them.
test-arm:
	mkdir -p build
	aarch64-linux-gnu-gcc -O3 -Wall -Werror -static -Iext tests/core/vector_check.c -lm -o build/arm
	qemu-aarch64 build/arm
	$(CC) -std=c99 -pedantic -O2 -Wall -Werror -DHZ_SCALAR -Iext tests/core/vector_check.c -lm \
		-o build/scalar
	build/scalar

# The sdist, and from it one repaired abi3 wheel. LDSHARED keeps the builder's RUNPATH out of it.
wheel: .venv/.built
	rm -rf dist build/unrepaired
	LDSHARED="$(CC) -shared" $(BIN)/python -m build --quiet --outdir build/unrepaired
	PATH="$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/unrepaired/*.whl
	mv build/unrepaired/*.tar.gz dist

test-wheel: wheel $(if $(HAVE_R),build/R/.installed)
	scripts/check_installs.sh

# The tests and the README's examples on today's R and Python, which come from micromamba.
test-current: wheel
	scripts/check_current.sh

benchmark: .venv/.built build/R/.installed
	$(BIN)/python -m benchmarks.scripts.speed
	$(BIN)/python -m benchmarks.scripts.regression speed
	$(BIN)/python -m benchmarks.scripts.reported speed growth
	$(BIN)/python -m benchmarks.scripts.bends speed
	$(BIN)/python -m benchmarks.scripts.excess speed
	$(BIN)/python -m benchmarks.scripts.parametric speed
	$(BIN)/python -m benchmarks.scripts.states speed
	$(BIN)/python -m benchmarks.scripts.lazy
	$(BIN)/python -m benchmarks.scripts.earlier

accuracy: .venv/.built
	$(BIN)/python -m benchmarks.scripts.accuracy
	$(BIN)/python -m benchmarks.scripts.records
	$(BIN)/python -m benchmarks.scripts.random_labels
	$(BIN)/python -m benchmarks.scripts.visits
	$(BIN)/python -m benchmarks.scripts.limits
	$(BIN)/python -m benchmarks.scripts.features
	$(BIN)/python -m benchmarks.scripts.contrasts
	$(BIN)/python -m benchmarks.scripts.conclusions
	$(BIN)/python -m benchmarks.scripts.reported samples trials
	$(BIN)/python -m benchmarks.scripts.regression accuracy test real
	$(BIN)/python -m pip install --quiet --no-deps survset==0.2.11
	$(BIN)/python -m benchmarks.scripts.prediction
	$(BIN)/python -m benchmarks.scripts.bends shapes patients
	$(BIN)/python -m benchmarks.scripts.excess peers accuracy
	$(BIN)/python -m benchmarks.scripts.parametric test
	$(BIN)/python -m benchmarks.scripts.states accuracy
	$(BIN)/python -m benchmarks.scripts.steadiness

# Retunes the default's constants, and prints them beside the committed ones. See docs/tuning.md.
tune: .venv/.built
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m benchmarks.tuning $(TUNE)

paper: .venv/.built
	$(BIN)/python -m benchmarks.scripts.paper $(if $(FLIES),--flies $(FLIES))

# The manual, with its reference made from the docstrings. A broken link is an error.
docs: .venv/.built
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --conf-dir docs . build/manual
	@echo "The manual starts at build/manual/docs/index.html"

# Runs the manual's code, and rewrites the pictures and the printed output that follow it.
pictures: .venv/.built
	$(BIN)/python examples/readme_figure.py
	$(BIN)/python scripts/run_pages.py --write README.md docs/*.md docs/examples/*.md

r-docs:
	Rscript -e 'roxygen2::roxygenise("r_bridge")'

system-packages:
	scripts/install_debian.sh

clean:
	rm -rf .venv build dist src/*.egg-info src/hazardry/*.so

# The package, and lifelines for its data sets.
.venv/.package: pyproject.toml setup.py $(wildcard ext/*)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[lifelines]"
	touch $@

# The development tools too. Asking pip for ".[dev]" would compile the package a second time.
.venv/.built: .venv/.package
	$(BIN)/python -c "import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
		print(*project['optional-dependencies']['dev'], sep='\n')" >.venv/tools.txt
	$(BIN)/python -m pip install --quiet --no-compile --requirement .venv/tools.txt
	touch $@

# Later releases of rpy2 do not load with R before 4.5.
build/R/.installed: .venv/.built $(wildcard r_bridge/R/* r_bridge/man/*) r_bridge/DESCRIPTION
	$(BIN)/python -m pip install --quiet \
		"$$(Rscript -e 'cat(if (getRversion() < "4.5") "rpy2==3.5.17" else "rpy2")')"
	mkdir -p $(R_LIBRARY)
	R CMD INSTALL --library=$(R_LIBRARY) r_bridge
	touch $@
