#!/bin/sh
# Builds the package in a temporary folder, and runs R CMD check, with the tests and the vignette.
set -eu
root=$(cd "$(dirname "$0")/../.." && pwd)
cd "$(mktemp -d)"
cp -R "$root/r" "$root/metapop" "$root/data" .
find . -name __pycache__ -prune -exec rm -r {} +
(cd r && Rscript bootstrap.R)
R CMD build r
R CMD check --no-manual --no-vignettes metapop_*.tar.gz
grep "FAIL" metapop.Rcheck/tests/testthat.Rout | tail -n 1
# The one warning allowed is that the license has yet to be chosen.
! grep 'WARNING$' metapop.Rcheck/00check.log | grep -v -e 'DESCRIPTION meta-information' -e '^Status'
