"""Real records and R files give the answers that were computed without the package."""

import json
from pathlib import Path

import pytest

import metapop as mp

EXPECTED = Path(__file__).parents[3] / "shared/data/records/expected.json"
CASES = (
    {case["name"]: case for case in json.loads(EXPECTED.read_text())} if EXPECTED.exists() else {}
)


@pytest.mark.filterwarnings("ignore::metapop.MetapopWarning")
@pytest.mark.parametrize("name", CASES or ["absent"])
def test_the_counts_agree(shared, name):
    case = CASES[name]
    folder = EXPECTED.parent / case["folder"]
    effort = case["effort"] and folder / case["effort"]
    survey = mp.read_survey(folder / case["source"], effort=effort, **case["options"])
    assert case["expected"] == {
        "sites": survey.notnull().any(["year", "visit"]).sum(),
        "visits": survey.count(),
        "detections": survey.sum(),
        "sites_detected": (survey == 1).any(["year", "visit"]).sum(),
        "years": survey.sizes["year"],
    }
