import subprocess
import sys

import pytest

import metapop as mp
from metapop.cli import main
from metapop.examples import example_files

SITES, VISITS = map(str, example_files("rail"))
FILES = ["--sites", SITES, "--survey", VISITS]
QUICK = ["--chains", "2", "--draws", "20", "--warmup", "30", "--seed", "1"]


@pytest.mark.parametrize(
    ("words", "shown"), [(["--help"], "hindcast"), (["inspect", "--help"], "--area-unit")]
)
def test_help_loads_no_heavy_library(words, shown):
    script = (
        "import sys, metapop.cli\n"
        "try: metapop.cli.main(sys.argv[1:])\n"
        "except SystemExit: print('loaded:', *{'numba', 'numpy', 'xarray'} & set(sys.modules))"
    )
    output = subprocess.check_output([sys.executable, "-c", script, *words], text=True)
    assert shown in output
    assert output.endswith("loaded:\n")


def test_flags_describe_the_model(tmp_path, capsys):
    store = str(tmp_path / "fit.zarr")
    flags = ["--variant", "missing", "--kernel", "gaussian", "--no-rescue"]
    flags += ["--extinction", "~ scale(elevation)", "--prior", "beta=0.5"]
    flags += ["--prior", "alpha=LogNormal(0,1)"]
    assert main(["fit", *FILES, *QUICK, *flags, "--out", store]) == 0
    model = mp.IFM(
        "missing",
        kernel="gaussian",
        rescue=False,
        extinction="~ scale(elevation)",
        priors={"beta": 0.5, "alpha": mp.priors.LogNormal(0, 1)},
    )
    with pytest.warns(mp.ConvergenceWarning):
        expected = mp.sample(model, mp.example(), chains=2, draws=20, warmup=30, seed=1)
    assert mp.open(store).posterior.alpha.equals(expected.posterior.alpha)
    printed = capsys.readouterr()
    assert "1/km" in printed.out
    assert "have not converged" in printed.err


def test_a_store_alone_is_enough_to_resume(tmp_path, capsys):
    store = str(tmp_path / "fit.zarr")
    assert main(["fit", *FILES, *QUICK, "--out", store]) == 0
    assert main(["fit", *FILES, *QUICK, "--out", store]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert main(["fit", "--resume", "--draws", "35", "--out", store]) == 0
    assert mp.open(store).posterior.sizes["draw"] == 35


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--prior", "gamma=1"], "'gamma', which this model lacks"),
        (["--prior", "alpha=print(1)"], "Cannot read the prior"),
        (["--prior", "alpha"], "--prior 'alpha' needs the form NAME=VALUE"),
        (["--phi", "~ 1"], "--model ifm has no option '--phi'"),
        (["--model", "two-species"], "needs --dominant and --subordinate"),
        (["--estimate", "--draws", "5"], "--draws is for Bayesian fits"),
        (["--colonization", "~ depth"], "depth"),
    ],
)
def test_bad_input_exits_2_without_a_store(tmp_path, capsys, flags, message):
    assert main(["fit", *FILES, *flags, "--out", str(tmp_path / "fit.zarr")]) == 2
    printed = capsys.readouterr().err
    assert message in printed
    assert not list(tmp_path.iterdir())
