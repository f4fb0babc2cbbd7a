"""Write the R package's functions and help pages from the Python signatures and docstrings."""

import inspect
import re
import textwrap
import tomllib
from contextlib import suppress
from operator import attrgetter
from pathlib import Path

import docstring_parser

import metapop as mp
from metapop.r.wording import as_code, in_r, r_names

PACKAGE = Path(__file__).parents[1]
NOTICE = "Written by tools/generate.py from the Python package. Run `make r` to write it again."
LEFT_OUT = {"ax"}  # R's device takes its place
RESULT = "A result whose arrays `$` gives; see \\link{metapop-methods}."
RETURNS = {
    "xarray.DataArray": "An array with dimnames.",
    "xarray.Dataset": RESULT,
    "xarray.DataTree": RESULT,
    "pandas.DataFrame": "A data frame.",
    "geopandas.GeoDataFrame": "An sf object, or without locations a data frame.",
    "dict": "A named list.",
}


def arguments_of(function: object) -> dict[str, str]:
    """Return each argument as R declares it, by name."""
    declared = {}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind == parameter.VAR_KEYWORD:
            declared[name] = "..."
        elif parameter.default is parameter.empty:
            declared[name] = name
        elif name not in LEFT_OUT:
            declared[name] = f"{name} = {as_code(repr(parameter.default))}"
    return declared


def call(head: str, arguments: list[str], tail: str) -> str:
    whole = ", ".join(argument.replace(" ", "\0") for argument in arguments)
    text = textwrap.fill(f"{head}({whole}){tail}", 88, subsequent_indent="    ")
    return text.replace("\0", " ")


def wrapper(path: str, name: str) -> str:
    declared = list(arguments_of(attrgetter(path)(mp)).values())
    head = call(f"{name} <- function", declared, " {")
    return f'{head}\n  call_public("{path}"{", list(...)" * ("..." in declared)})\n}}\n'


def escaped(text: str) -> str:
    return re.sub(r"([%{}\\])", r"\\\1", text)


def as_rd(text: str, own_names: object) -> str:
    """Turn a docstring's text into Rd. A name in backticks is a link, unless among `own_names`."""

    def code(python: str) -> str:
        if python in r_names() and python not in own_names:
            return f"\\code{{\\link{{{r_names()[python]}}}}}"
        with suppress(SyntaxError, ValueError):
            return f"\\verb{{{escaped(as_code(python))}}}"
        return f"\\verb{{{escaped(in_r(python))}}}"

    pieces = re.split(r"`([^`]+)`", re.sub(r"(?<!\n)\n(?!\n)", " ", text))
    return "".join(code(p) if k % 2 else escaped(in_r(p)) for k, p in enumerate(pieces))


def value_of(path: str, doc: docstring_parser.Docstring) -> str:
    if path.startswith("plot."):
        return "Nothing. It draws in the current graphics device."
    if doc.returns is None:
        kind = "prior" if "." in path else "scenario" if path == "Scenario" else "model"
        return f"A {kind}, of class \\code{{mp_{kind}}}."
    kind = RETURNS.get(doc.returns.type_name or "", "").replace("`$`", "\\code{$}")
    return f"{kind} {as_rd(doc.returns.description or '', r_names())}".strip()


def help_page(path: str, name: str) -> str:
    function = attrgetter(path)(mp)
    doc = docstring_parser.parse(inspect.getdoc(function), docstring_parser.Style.NUMPYDOC)
    declared, items = arguments_of(function), []
    for entry in doc.params:
        names = [each.strip("* ") for each in entry.arg_name.split(",")]
        if names := [declared[each].partition(" ")[0] for each in names if each in declared]:
            items.append(f"  \\item{{{', '.join(names)}}}{{{as_rd(entry.description, declared)}}}")
    summary = as_rd(doc.short_description, declared)
    sections = {
        "name": name,
        "alias": name,
        "title": escaped(in_r(doc.short_description.replace("`", ""))).rstrip("."),
        "description": f"{summary} {as_rd(doc.long_description or '', declared)}".strip(),
        "usage": f"\n{escaped(call(name, list(declared.values()), ''))}\n",
        "arguments": "\n".join(["", *items, ""]),
        "value": value_of(path, doc),
    }
    lines = (f"\\{key}{{{text}}}" for key, text in sections.items())
    return "\n".join([f"% {NOTICE}", "\\encoding{UTF-8}", *lines, ""])


def requirements() -> str:
    project = tomllib.loads((PACKAGE.parent / "pyproject.toml").read_text())["project"]
    libraries = [*project["dependencies"], *project["optional-dependencies"]["raster"]]
    return call("python_libraries <- c", [f'"{name}"' for name in libraries], "\n")


def files() -> dict[Path, str]:
    names = r_names()
    functions = [f"# {NOTICE}\n", requirements(), *map(wrapper, names, names.values())]
    description = (PACKAGE / "DESCRIPTION").read_text()
    return {
        PACKAGE / "DESCRIPTION": re.sub(
            r"(?m)^Version: .*", f"Version: {mp.__version__}", description
        ),
        PACKAGE / "R" / "generated.R": "\n".join(functions),
        **{PACKAGE / "man" / f"{name}.Rd": help_page(path, name) for path, name in names.items()},
    }


if __name__ == "__main__":
    for stale in PACKAGE.glob("man/mp_*.Rd"):
        stale.unlink()
    for file, content in files().items():
        file.write_text(content, encoding="utf-8")
