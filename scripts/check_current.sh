#!/usr/bin/env bash
# Run the tests and the README's examples on current versions of R, Python and their packages.
set -euo pipefail

root=$PWD
wheel=$(echo "$root"/dist/*abi3*.whl)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

micromamba create --quiet --yes --prefix "$scratch/tools" --channel conda-forge \
  r-base=4.5 "r-reticulate>=1.46" r-survival r-generics r-ggplot2 r-testthat r-haven r-bit64 \
  r-flexsurv python=3.14 pip uv

# Packages that were built for the system's R must not be loaded.
unset R_LIBS R_LIBS_USER RETICULATE_PYTHON VIRTUAL_ENV
export PATH=$scratch/tools/bin:$PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
export PIP_ROOT_USER_ACTION=ignore R_USER_CACHE_DIR=$scratch/cache UV_CACHE_DIR=$scratch/cache/uv

python -m pip install --quiet "$wheel[lifelines]" \
  duckdb hypothesis joblib mpmath numpydoc polars pyarrow pytest tqdm
# lifelines asks for an older pandas than it needs for its data sets.
python -m pip install --quiet --no-deps --upgrade "pandas>=3"
cp -r "$root/r_bridge" .
R CMD INSTALL r_bridge >install.log 2>&1 || { cat install.log; exit 1; }

(cd "$root" && python -m pytest -q -r fE -p no:cacheprovider -m "not r and not simulation" \
  --ignore tests/test_docs.py tests)
python "$root/scripts/run_pages.py" "$root/README.md"
RETICULATE_PYTHON=$scratch/tools/bin/python Rscript "$root/scripts/check_current.R" "$root/README.md"

# Here reticulate makes an environment of its own, from the Python above and the wheel.
UV_PYTHON_PREFERENCE=only-system Rscript -e "
  reticulate::py_require('hazardry @ file://$wheel', python_version = '3.14')
  stopifnot(nrow(predict(hazardry::kernel_hazard(1:50), 3)) == 1)
  stopifnot(reticulate::py_config()\$ephemeral)
  cat('py_require() works\n')"
