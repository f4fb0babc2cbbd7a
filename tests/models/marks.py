"""Warnings that are beside a test's point, and that come or not with a chain's exact draws."""

import pytest

SHORT_CHAINS = pytest.mark.filterwarnings("ignore:The chains have not converged")
WEAK_DATA = pytest.mark.filterwarnings("ignore:The posterior of .* is mostly prior")
