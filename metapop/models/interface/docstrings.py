"""The descriptions of arguments that many models have, written once."""

import re
from collections.abc import Iterable

_COMMON = {
    "fp": "The formula for a false detection, on a visit to an empty site. By default there are "
    "none.",
    "certain": "A covariate of the visits that is 1 for a detection beyond doubt, or a condition.",
    "b": "The formula for a true detection's being marked as certain.",
    "exact": "A covariate that is 1 on visits whose method makes no false detections, or a "
    "condition.",
    "source": "A covariate that names each visit's method, each of which has its own formula in p.",
    "sample": "A covariate that labels the samples of which visits are replicates, as PCRs are.",
    "theta": "The formula for a sample at an occupied site holding the species.",
    "waited": "A covariate with the time to the first detection, or a dict of it by source. The "
    "formula of p is then for the log of a rate.",
    "duration": "A covariate with the length of each visit. p is then for one unit of it.",
    "observed": 'What a visit records: "counts" of animals, "detections" alone, or the animals '
    'first found on each pass of a "removal".',
    "mixture": "The distribution of the animals over the sites, in a first or only season.",
    "upper": "The most animals at a site that are summed over. By default it is found.",
    "shared": "For a term or a random effect, the parameters that have it in common.",
    "link": 'For a parameter, "cloglog" in place of the logit.',
    "priors": "For a name in the fit's summary, one of `mp.priors`, or a number that fixes it.",
    "available": "A covariate that is 0 in the years in which a patch does not exist, or a "
    "condition.",
    "gaps": 'Where a covariate is missing: "refuse", "drop" those records, or "impute" it in '
    "`sample`.",
}


def with_common_arguments(docstring: str, arguments: Iterable[str]) -> str:
    """Return a class's docstring with an entry for each common argument that it leaves out."""
    head, examples, tail = re.split(r"(\n\n *Examples\n|\Z)", docstring, maxsplit=1)
    indent = examples.strip("\n").removesuffix("Examples")
    for name in arguments if examples else ():
        if name in _COMMON and f"\n{indent}{name}\n" not in head:
            head += f"\n{indent}{name}\n{indent}    {_COMMON[name]}"
    return head + examples + tail
