#!/usr/bin/env bash
# Install the wheel in clean environments outside the checkout, and run a real fit in each.
set -euo pipefail

root=$PWD
wheel=$(echo "$root"/dist/*abi3*.whl)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp scripts/smoke_test.py "$scratch"
cd "$scratch"

find_python() {
  local candidate
  for candidate in "python$1" "${PYENV_ROOT:-$HOME/.pyenv}"/versions/"$1".*/bin/python; do
    if "$candidate" -c '' 2>/dev/null; then
      echo "$candidate"
      return
    fi
  done
  echo "Python $1 is needed, on the PATH or from pyenv" >&2
  return 1
}

check() {
  local python environment=$scratch/$1
  python=$(find_python "$2")
  "$python" -m venv "$environment"
  "$environment/bin/python" -m pip install --quiet --no-compile "${@:3}"
  "$environment/bin/python" smoke_test.py "$root/tests/fixtures/format-1.pickle"
}

# Each lower bound in pyproject.toml, pinned.
mapfile -t oldest < <(grep '^dependencies' "$root/pyproject.toml" | grep -oE '[a-z]+>=[0-9.]+' | tr '>' '=')

check oldest 3.11 "$wheel" "${oldest[@]}"
# The tests run there too. Later releases of pyarrow and pyparsing do not suit those versions.
"$scratch/oldest/bin/python" -m pip install --quiet "${oldest[@]}" "pyarrow<18" "pyparsing<3.3" \
  duckdb hypothesis joblib lifelines mpmath numpydoc polars pytest tqdm
(cd "$root" && OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 "$scratch/oldest/bin/python" -m pytest -q \
  -r fE -p no:cacheprovider -m "not r and not simulation" --ignore tests/test_docs.py tests)

check lifelines 3.12 "$wheel[lifelines]"
check newest 3.13 "$wheel" "pandas>=3"
check git 3.12 "git+file://$root"

if command -v Rscript >/dev/null; then
  env -u RETICULATE_PYTHON -u VIRTUAL_ENV R_USER_DATA_DIR="$scratch/r" Rscript -e "
    hazardry::install_hazardry('$wheel')
    hazardry:::run(hazardry:::own_python(), '-c', 'import ssl')
    stopifnot(nrow(predict(hazardry::kernel_hazard(1:50), 3)) == 1)" | tail -n 1
fi
