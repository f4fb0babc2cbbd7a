import runpy

import pandas as pd
import pytest

import metapop as mp
from metapop.examples import example_files


def test_the_examples_read_without_a_warning():
    assert mp.example().sizes == {"site": 150, "year": 10, "visit": 3}
    assert mp.example("two_rails")["species"].values.tolist() == ["black", "virginia"]
    with pytest.raises(mp.InputError, match="'rail', 'two_rails'"):
        mp.example("rails")


@pytest.mark.slow  # NumPy may change its random streams, which should not stop a release
def test_the_script_makes_the_shipped_files(tmp_path):
    folder = example_files()[0].parent
    runpy.run_path(str(folder / "make_example.py"))["main"](tmp_path)
    for name in ("visits.csv", "two_rails.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(folder / name))
