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
