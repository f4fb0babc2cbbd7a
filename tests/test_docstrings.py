"""Each public function and class has a NumPy docstring, whose example runs in an empty folder."""

import doctest
import inspect
import re

import matplotlib
import pytest
from docstring_parser import numpydoc

import metapop as mp
from metapop.examples import example_files

PUBLIC = {
    prefix + name: item
    for prefix, module in {"": mp, "plot.": mp.plot, "priors.": mp.priors}.items()
    for name in module.__all__
    if callable(item := getattr(module, name))
} | {"examples.example_files": example_files}
SLOW = ("compare_first_years", "compare_variants")


def arguments(item):
    is_exception = isinstance(item, type) and issubclass(item, Exception)
    return [] if is_exception else list(inspect.signature(item).parameters)


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_the_result_are_described(name):
    item = PUBLIC[name]
    parsed = numpydoc.parse(item.__doc__)
    assert parsed.short_description
    described = [
        argument
        for entry in parsed.params
        if entry.description and entry.args[0] != "attribute"
        for argument in re.findall(r"\w+", entry.arg_name)
    ]
    assert sorted(described) == sorted(arguments(item))
    assert inspect.isclass(item) or parsed.returns, "no Returns section"


# Examples run short chains, and whether these warn hangs on the exact draws.
@pytest.mark.filterwarnings("ignore:.*The chains have not converged:metapop.MetapopWarning")
@pytest.mark.filterwarnings("ignore:.*is mostly prior:metapop.MetapopWarning")
@pytest.mark.manual_pages
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in PUBLIC]
)
def test_the_example_prints_what_it_shows(name, tmp_path, monkeypatch):
    from matplotlib import pyplot

    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    text = inspect.cleandoc(PUBLIC[name].__doc__ or "").partition("\nExamples\n--------\n")[2]
    example = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    assert any(step.want for step in example.examples), "no example that shows its output"
    runner = doctest.DocTestRunner(
        verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    )
    report = []
    failed = runner.run(example, out=report.append).failed
    pyplot.close("all")
    assert not failed, "".join(report)
