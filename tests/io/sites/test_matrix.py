import numpy as np
import pandas as pd
import pytest

import metapop as mp

EXPECTED = [[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]]


@pytest.mark.parametrize(
    ("text", "ids"),
    [
        ("site,A,B,C\nA,0,1.5,2\nB,1.5,0,3\nC,2,3,0\n", "A B C"),
        (";C;A;B\nB;3;1,5;\nA;2;;1,5\nC;;2;3\n", "A B C"),
        (",007,8,10\n007,0,1.5,2\n8,1.5,0,3\n10,2,3,0\n", "007 8 10"),
        ("from,1,2,3\n1,0,1.5,2\n2,1.5,0,3\n3,2,3,0\n", "1 2 3"),
    ],
)
def test_forms_of_a_matrix(file, text, ids):
    matrix = mp.read_matrix(file(text))
    assert list(matrix.index) == list(matrix.columns) == ids.split()
    np.testing.assert_array_equal(matrix, EXPECTED)


def test_a_triangle_is_mirrored(file):
    with pytest.warns(mp.MetapopWarning, match="one triangle is blank"):
        matrix = mp.read_matrix(file("km\nsite,A,B,C\nA,,,\nB,1.5,,\nC,2,3,\n"))
    np.testing.assert_array_equal(matrix.loc[list("ABC"), list("ABC")], EXPECTED)


def test_rows_stay_rows():
    matrix = mp.read_matrix(pd.DataFrame([[0, 1], [2, 0]], index=[10, 9], columns=[10, 9]))
    assert matrix.loc["10", "9"] == 1 and matrix.loc["9", "10"] == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("site,A,B\nA,0,1\nC,1,0\n", "'B', 'C' on one side only"),
        ("0,1.5\n1.5,0\n", "same site ids"),
        ("site,A,B\nA,0,1\nA,1,0\n", "row 3.*repeated"),
        ("site,A,B\nA,0,far\nB,1,0\n", r"row 2 \(site 'A'\): 'far' in column 'B'"),
        ("site,A,B,C\nA,0,,1\nB,1,0,1\nC,1,1,0\n", "row 2.*no value for site 'B'"),
    ],
)
def test_faults(file, text, message):
    with pytest.raises(mp.InputError, match=message):
        mp.read_matrix(file(text))


def test_a_real_matrix(shared):
    matrix = mp.read_matrix(shared / "data" / "metalandsim" / "distances_km.csv")
    assert matrix.shape == (100, 100) and matrix.loc["S001", "S002"] == 12.74406
