#!/usr/bin/env bash
# R CMD check, which runs the examples and testthat. Any error or warning fails.
set -euo pipefail

package=$PWD/r_bridge
rm -rf build/r-check
mkdir -p build/r-check/repository/src/contrib
cd build/r-check

# An empty repository keeps the check from looking for one on the network.
touch repository/src/contrib/PACKAGES
echo "options(repos = c(CRAN = 'file://$PWD/repository'))" >profile.R
export R_PROFILE_USER=$PWD/profile.R

R CMD build "$package"
R CMD check --no-manual hazardry_*.tar.gz
grep -F '[ FAIL 0 | WARN 0 | SKIP 0 |' hazardry.Rcheck/tests/testthat.Rout | tail -n 1
if grep -E '^Status:.*(ERROR|WARNING)' hazardry.Rcheck/00check.log; then
  exit 1
fi
