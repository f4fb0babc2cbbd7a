"""Numbers stay numbers and categories stay whole, or the reader says why not."""

import pandas as pd
import pytest

import metapop as mp
from tests.io.helpers import lines, warns


def sites(file, heading, *cells):
    rows = (f"P{at};{cell}" for at, cell in enumerate(cells))
    return mp.read_sites(file(lines(f"site;{heading}", *rows)))


@pytest.mark.parametrize("unit", ["cm", " km", " \u00b0C", " %", " mg/l"])
def test_a_unit_in_each_cell(file, unit):
    with warns("'depth' was read as numbers, without their unit"):
        read = sites(file, "depth", f"4.5{unit}", "0", f"30{unit}")
    assert read["depth"].tolist() == [4.5, 0, 30]


@pytest.mark.parametrize(
    "cells", [("40 cm", "1.2 m", "2 m"), (">100", "12", ">100", ">100"), ("3", "4", "ca. 5")]
)
def test_measurements_that_are_no_numbers_are_named(file, cells):
    with warns("'depth' was read as categories"):
        assert sites(file, "depth", *cells)["depth"].tolist() == list(cells)


def test_codes_are_no_measurements(file):
    assert sites(file, "block", "1A", "2F", "10S")["block"].tolist() == ["1A", "2F", "10S"]


def test_a_unit_in_its_own_column(file):
    read = sites(file, "area;area units", "5000;m2", "2;ha", "0.1;km2")
    assert read["area_ha"].tolist() == pytest.approx([0.5, 2, 10])
    with warns("'depth' is in 'cm', 'm'"):
        sites(file, "depth;depth_unit", "40;cm", "2;m")


def test_an_area_with_its_unit_in_each_cell(file):
    assert sites(file, "area", "5000 m2", "2 ha")["area_ha"].tolist() == pytest.approx([0.5, 2])


@pytest.mark.parametrize("other", ["Wet Meadow", "wet_meadow", "wet-meadow", "WET MEADOW"])
def test_a_category_in_two_spellings(file, other):
    cells = ["wet meadow", other, "bog", "wet meadow"]
    with warns(f"'{other}' was read as 'wet meadow'"):
        assert sites(file, "cover", *cells)["cover"].nunique() == 2
    kept = pd.DataFrame({"site": list("ABCD"), "cover": pd.Categorical(cells)})
    assert mp.read_sites(kept)["cover"].nunique() == 3


@pytest.mark.parametrize("cells", [("Ba", "BA"), ("for\u00eat", "foret")])
def test_spellings_that_may_differ_in_meaning_stay_apart(file, cells):
    with warns("look alike"):
        assert sites(file, "cover", *cells)["cover"].tolist() == list(cells)
