"""Feed the readers mangled input. Anything but a result or an InputError is a fault."""

import argparse
import random
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path

import xarray as xr

import metapop as mp
from metapop.models.parts.formula import SurveyCells, build_design

SLOW_SECONDS = 5
SCRAPS = [
    *"0123456789-+.,;:/ \t\n\r\0'\"()*_%",
    *(
        "",
        "/*",
        "*/",
        "999999999999",
        "1e999",
        "-1",
        "nan",
        "inf",
        "\xb2",
        "\xa0",
        "\u0663",
        "\ufeff",
    ),
]
PAO = (
    "3\t4\n1\t0\t-\t1\n0\t0\t1\t1\n0\t1\t0\t0\n1\nElev\n2.5\n3\n7\n1\nWind\n"
    "1\t2\t-\t1\n3\t3\t1\t2\n0\t1\t4\t0\n2,2;1\nTitle\nAsh\nElm\nOak\n0\n"
)
INP = "glabel(1)=a;\n/* Ash */ 10.1 1 0 2.5;\n/* Elm */ 0011 0 2 3;\n/* Oak */ 0100 1 0 7;\n"
HEADINGS = [
    *("site", "Site ID", "year", "season", "visit", "date", "time", "detected", "count", "species"),
    *("visits", "detections", "surveyed", "status", "area", "area_unit", "x", "y", "lon", "lat"),
    *(
        "2019",
        "2020",
        "2020*",
        "2020a",
        "2019/20",
        "2020/21",
        "y.1",
        "y.2",
        "Y1V1",
        "Y1V2",
        "1",
        "2",
    ),
    *("2021-05-03", "May 3, 2021", "Visit 1", "Visit 2 (night)", "date.1", "date.2", "history", ""),
]
CELLS = [
    *("0", "1", "1", "0", "2", "", "NA", "A", "B", "Total", "2019", "2020", "2019/20", "2/3", "no"),
    *("2021-05-03", "2022-01-14", "12 m", "not surveyed", "-9", "45.1", "0101", "ha", "08:30"),
]
DATES = [
    *("2021-05-03", "25/04/2021", "3.5.21", "May 3, 2021", "03-May-21", "20210503", "44319"),
    *("2021-05-03T22:10:00+02:00", "2021-12-31 23:59", "5/3/2021 9:15 PM", "2020-02-29"),
]
RECORDS = [
    (
        "site,timestamp,species,confidence\n"
        "A,2021-05-13 21:30:00+02:00,fox,0.9\n"
        "B,2021-05-15 01:00:00Z,hare,\n",
        "site,start,end,problem1_from,problem1_to,lat,lon\n"
        "A,13/05/2021,17/05/2021,14/05/2021,15/05/2021,50,4\n"
        "B,15/05/2021,16/05/2021 09:00,,,50.1,4\n",
    ),
    (
        "site,date,time,species,count\nA,2021-05-13,19:10,fox,2\nB,2021-05-14,,hare,0\n",
        "site,date,time,visit,wind\n"
        "A,2021-05-13,06:00,1,3\n"
        "A,2021-05-13,19:00,2,5\n"
        "B,2021-05-14,06:00,1,2\n",
    ),
    (
        "Start (s),End (s),Scientific name,Common name,Confidence,File\n"
        "3,6,V v,fox,0.9,A/20210513_050000.wav\n",
        "file\nA/20210513_050000.wav\nB/20210514_050000.wav\n",
    ),
    (
        "eventID,scientificName,individualCount\ns1,fox,1\nw2,fox,0\n",
        "eventID,parentEventID,eventDate,locationID,footprintWKT\n"
        "w1,,2021-05-13/14,A,POINT (4 50)\n"
        "w2,,2021,B,\n"
        "s1,w1,2021-05-13T10:00Z,,\n",
    ),
    (
        "location,location_id,image_date_time,image_set_id,image_fov,species_common_name\n"
        "A,1,2021-05-13 10:00:00,7,,fox\n"
        "A,1,2021-05-14 10:00:00,7,OOR,NONE\n"
        "A,1,2021-05-16 10:00:00,7,,hare\n",
    ),
]
OPERATORS = [*"+++-*/:^|>&,=~!", "**", "||", "%in%", "==", "%%"]
ATOMS = ["area_ha", "elevation", "water", "year", "trend", "day", "site", "typo"]
ATOMS += ["1", "0", "2", "0.5", ".", "TRUE", "'spring'", "`day`"]
FUNCTIONS = ["I", "log", "scale", "poly", "C", "factor", "relevel", "ifelse", "pmin", "c", "sqrt"]
FUNCTIONS += ["s", "offset", "ar1", "spatial"]


def mangled(text: str, rng: random.Random, most: int = 4) -> str:
    for _ in range(rng.randint(0, most)):
        at = rng.randint(0, len(text))
        text = text[:at] + rng.choice(SCRAPS) + text[at + rng.choice([0, 0, 1, 1, 2, 9]) :]
    return text


def headers(rng: random.Random) -> str:
    width = rng.randint(1, 6)
    starts = [["site"], ["site", "year", "detected"], ["site", "date", "detected"], []]
    names = rng.choice(starts) + [
        mangled(h, rng, rng.random() < 0.2) for h in rng.sample(HEADINGS, width)
    ]
    rows = [[rng.choice([*HEADINGS, *[""] * 30]) for _ in names]] * (rng.random() < 0.25) + [names]
    usual = {
        "site": ["A", "B", "C"],
        "year": ["2019", "2020"],
        "date": DATES[:1],
        "detected": ["0", "1"],
    }
    columns = [usual.get(name) or rng.choice([["0", "1"], rng.sample(CELLS, 2)]) for name in names]
    for _ in range(rng.randint(1, 5)):
        rows.append([rng.choice(own if rng.random() < 0.95 else CELLS) for own in columns])
    return "".join(";".join(row) + "\n" for row in rows)


def dates(rng: random.Random) -> str:
    form = rng.choice(DATES)
    texts = [mangled(rng.choice([form, form, rng.choice(DATES)]), rng, 1) for _ in range(3)]
    if rng.random() < 0.3:
        return "site;" + ";".join(texts) + "\nA;0;1;0\n"
    return "site;date;detected\n" + "".join(f"A;{text};{at % 2}\n" for at, text in enumerate(texts))


def expression(rng: random.Random, depth: int) -> str:
    kind = rng.random() if depth else 0
    if kind < 0.3:
        return rng.choice(ATOMS)
    left, right = expression(rng, depth - 1), expression(rng, depth - 1)
    if kind < 0.65:
        return f"{left} {rng.choice(OPERATORS)} {right}"
    further = rng.choice(
        ["", "", f", {right}", f", {rng.choice(['by', 'k', 'ref', 'raw'])}={right}"]
    )
    return f"{rng.choice([*FUNCTIONS, '', '', ''])}({left}{further})"


@cache
def small_survey() -> xr.DataArray:
    return mp.example().isel(site=slice(20), year=slice(3))


def read_formula(text: str, rng: random.Random, folder: Path) -> object:
    model = mp.DynamicOccupancy(p=text)
    survey = small_survey()
    return build_design(
        model.p, SurveyCells(survey, "visit", survey.notnull().values), parameter="p"
    )


def reader(name: str, **options: Sequence[object]) -> Callable[[str, random.Random, Path], object]:
    def read(text: str, rng: random.Random, folder: Path) -> object:
        (folder / name).write_text(text, "utf-8", newline="")
        chosen = {key: rng.choice(values) for key, values in options.items() if rng.random() < 0.2}
        return mp.read_survey(folder / name, **chosen)

    return read


def records(rng: random.Random) -> str:
    """A table of records, a form feed, and one of effort."""
    tables = rng.choice(RECORDS)
    at = rng.randrange(len(tables))
    return "\f".join(mangled(text, rng, 3 * (k == at)) for k, text in enumerate(tables))


def read_records(text: str, rng: random.Random, folder: Path) -> object:
    paths = [folder / name for name in ("records.csv", "effort.csv")]
    for path, part in zip(paths, text.split("\f"), strict=False):
        path.write_text(part, "utf-8", newline="")
    options = {"occasion": "2D", "min_confidence": 0.5, "species": "fox", "season_start": "05-14"}
    chosen = {key: value for key, value in options.items() if rng.random() < 0.3}
    return mp.read_survey(paths[0], effort=paths[1] if "\f" in text else None, **chosen)


PROGRAMS = {"species": [["A", "B"]], "visits_per_year": [1, 2, [1, 3]]}
TARGETS = {
    "pao": (lambda rng: mangled(PAO, rng), reader("a.pao", **PROGRAMS)),
    "inp": (lambda rng: mangled(INP, rng), reader("a.inp", covariates=[[], ["z"]], **PROGRAMS)),
    "headers": (
        headers,
        reader("a.csv", season_start=["10-01"], species=["A"], visits_per_year=[2]),
    ),
    "dates": (
        dates,
        reader("a.csv", season_start=["10-01"], date_format=["%d/%m/%Y", "%Y%m%d", "%"]),
    ),
    "records": (records, read_records),
    "formulas": (
        lambda rng: "~ " + mangled(expression(rng, 3), rng, rng.random() < 0.2),
        read_formula,
    ),
}


def fuzz(target: str, seeds: range, folder: Path) -> Counter[str]:
    """Count the outcomes, and show the first input of each kind of fault."""
    write, read = TARGETS[target]
    outcomes, shown = Counter[str](), set()
    for seed in seeds:
        rng, start, fault = random.Random(seed), time.process_time(), None
        text = write(rng)
        try:
            with warnings.catch_warnings(action="error"):
                warnings.simplefilter("ignore", mp.MetapopWarning)
                read(text, rng, folder)
            outcome = "read"
        except mp.InputError:
            outcome = "refused"
        except Exception as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if "metapop" in f.filename
            ]
            fault = (type(error).__name__, frames[-1].filename, frames[-1].lineno) if frames else ()
            outcome, detail = "faults", f"{fault} {error}"
        if time.process_time() - start > SLOW_SECONDS and seed != seeds[0]:  # the first one imports
            outcome, fault, detail = "faults", ("slow", seed), f"over {SLOW_SECONDS} seconds"
        outcomes[outcome] += 1
        if outcome == "faults" and fault not in shown:
            shown.add(fault)
            print(f"{target} --seed {seed}: {detail}\n    {text!r}")
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=TARGETS, default=list(TARGETS))
    parser.add_argument("--cases", type=int, default=4000, help="for each reader")
    parser.add_argument("--seed", type=int, default=0, help="that of the first case")
    args, faults = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        for target in args.only:
            outcomes = fuzz(target, range(args.seed, args.seed + args.cases), Path(folder))
            print(target, *(f"{outcomes[kind]:,} {kind}" for kind in ("read", "refused", "faults")))
            faults += outcomes["faults"]
    sys.exit(faults > 0)


if __name__ == "__main__":
    main()
