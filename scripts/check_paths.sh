#!/usr/bin/env bash
# The tests of saved fits, in Python and R, as each kind of processor that this one can stand for
# would run them. NumPy, OpenBLAS and the C library choose vector paths too, so all are held back.
set -euo pipefail

avx512="X86_V4 AVX512_ICL AVX512_SPR"
for path in $(python -c "from hazardry import _core; print(*_core.available_paths())"); do
  echo "Saved fits on the vector path $path"
  (
    export HAZARDRY_TEST_PATH=$path
    if [ "$(uname -m)" = x86_64 ] && [ "$path" = avx2 ]; then
      export NPY_DISABLE_CPU_FEATURES=$avx512 OPENBLAS_CORETYPE=Haswell
    elif [ "$(uname -m)" = x86_64 ] && [ "$path" = portable ]; then
      export NPY_DISABLE_CPU_FEATURES="X86_V3 $avx512" OPENBLAS_CORETYPE=Nehalem
      export GLIBC_TUNABLES=glibc.cpu.hwcaps=-AVX2,-FMA
    fi
    pytest -q tests/saved
    Rscript -e 'library(hazardry)' \
      -e 'reticulate::import("hazardry._core")$use_path(Sys.getenv("HAZARDRY_TEST_PATH"))' \
      -e 'saved <- "r_bridge/tests/testthat/test-saved.R"' \
      -e 'testthat::test_file(saved, "summary", stop_on_failure = TRUE)'
  )
done
