"""A size with too many zeros is refused at once, and the manual states each limit."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import metapop as mp
from metapop.common.arguments import LIMITS
from tests.forecasting.fits import example, fit_of

HUGE = 10**13
CALLS = {
    "years": lambda fit: mp.forecast(fit, years=HUGE),
    "replicates": lambda fit: mp.forecast(fit, replicates=HUGE),
    "pre_years": lambda _: mp.IFM(first_year="stationary", pre_years=HUGE),
    "chains": lambda _: mp.sample(mp.Occupancy(), example(), chains=HUGE),
    "draws": lambda _: mp.sample(mp.Occupancy(), example(), draws=HUGE),
    "warmup": lambda _: mp.sample(mp.Occupancy(), example(), warmup=HUGE),
}


@pytest.mark.parametrize("name", CALLS)
def test_a_size_past_its_limit(name):
    with pytest.raises(mp.InputError, match=f"{name}={HUGE} is past the limit of {LIMITS[name]:,}"):
        CALLS[name](fit_of("dynamic estimate"))


def test_sizes_that_are_too_large_together():
    with pytest.raises(mp.InputError, match="GB of memory"):
        mp.forecast(fit_of("dynamic estimate"), years=10**5, replicates=10**7)


def test_the_manual_states_each_limit():
    rows = (Path(__file__).parents[1] / "docs/limits.md").read_text().splitlines()
    for name, most in LIMITS.items():
        assert any(f"`{name}`" in row and f"| {most:,} |" in row for row in rows), name


def test_a_console_that_is_not_utf_8(tmp_path):
    path = tmp_path / "visits.csv"
    path.write_text("site,2001,2002,\u6df1\u3055\nA,0,1,2\nB,1,0,3\n", "utf-8")
    words = [sys.executable, "-m", "metapop", "inspect", "--survey", path]
    assert b"\\u6df1" in subprocess.check_output(
        words, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )


def test_kernels_compile_without_a_writable_cache(capsys):
    from metapop.kernels.basics import jit

    jit._say_uncached.cache_clear()
    assert jit.kernel(eval("lambda x: 2 * x"))(4) == 8  # it has no file to keep a cache beside
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
