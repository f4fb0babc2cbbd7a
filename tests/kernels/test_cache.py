"""A seed gives the same draws from kernels just compiled and from their cached copies."""

import os
import platform
import subprocess
import sys

import pytest

DRAWS = "import runpy; runpy.run_module('tests.kernels.draws', run_name='__main__')"
PROCESSORS = [{}]
if platform.machine() in ("x86_64", "AMD64"):
    PROCESSORS += [{"NUMBA_CPU_NAME": n, "NUMBA_CPU_FEATURES": ""} for n in ("haswell", "nehalem")]


@pytest.mark.slow
@pytest.mark.parametrize("processor", PROCESSORS, ids=lambda p: p.get("NUMBA_CPU_NAME", "native"))
def test_the_first_run_is_like_the_second(processor, tmp_path):
    env = os.environ | processor | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first = subprocess.check_output([sys.executable, "-c", DRAWS], env=env)
    assert list(tmp_path.rglob("*.nbi")) and len(first.split()) > 30
    assert subprocess.check_output([sys.executable, "-c", DRAWS], env=env) == first


@pytest.mark.slow
def test_an_untried_numba_gives_the_same_draws_with_its_own_compiler(tmp_path):
    newer = "import numba; numba.version_info = numba.version_info._replace(short=(9, 9))"
    own = "from metapop.kernels.basics import jit; assert 'pipeline_class' not in jit.OPTIONS"
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    theirs = subprocess.check_output([sys.executable, "-c", f"{newer}\n{own}\n{DRAWS}"], env=env)
    assert subprocess.check_output([sys.executable, "-c", DRAWS]) == theirs
