#!/usr/bin/env bash
# Install what the tests and benchmarks need from Debian or Ubuntu: a compiler, R, and an emulator.
set -euo pipefail

packages=(
  build-essential git python3-dev python3-venv libtirpc-dev
  r-base-dev r-cran-survival r-cran-reticulate r-cran-testthat r-cran-ggplot2 r-cran-generics
  r-cran-lintr r-cran-roxygen2 r-cran-mgcv r-cran-polspline r-cran-haven r-cran-bit64
  r-cran-knitr r-cran-rmarkdown r-cran-relsurv pandoc qemu-user
)
if [ "$(uname -m)" != aarch64 ]; then
  packages+=(gcc-aarch64-linux-gnu libc6-dev-arm64-cross)
fi

installed=$(dpkg-query -W -f='${Status}\n' "${packages[@]}" 2>/dev/null | grep -c 'ok installed' || true)
if [ "$installed" -lt "${#packages[@]}" ]; then
  sudo=$([ "$(id -u)" = 0 ] || echo sudo)
  $sudo apt-get update -qq
  $sudo env DEBIAN_FRONTEND=noninteractive \
    apt-get install -y -qq --no-install-recommends "${packages[@]}" >/dev/null
fi
