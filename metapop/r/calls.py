"""The one way in which R calls Python. Errors and warnings come back as data, in R's words."""

import inspect
import sys
import warnings
from collections.abc import Callable
from operator import attrgetter
from typing import Any

import matplotlib

import metapop as mp
from metapop.r import held, inputs, methods
from metapop.r.results import parts_of
from metapop.r.wording import in_r

matplotlib.use("agg")  # R's own device shows the figures
_CONVERTERS = {"held": held, "inputs": inputs}  # whose results R takes as they are
_CLASSES: dict[type, str] = {
    mp.InputError: "metapop_input_error",
    Exception: "metapop_error",
    mp.ConvergenceWarning: "metapop_convergence_warning",
    mp.MetapopWarning: "metapop_warning",
}


def call(path: str, arguments: dict[str, Any] | list) -> dict[str, Any]:
    """Call a public function, or one such as "methods.text" of this package.

    Return the `value` for R to build, and the `conditions` for it to signal.
    """
    module, _, name = path.partition(".")
    value, problems = None, list[Exception]()
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            if module in _CONVERTERS:
                value = getattr(_CONVERTERS[module], name)(**dict(arguments))
                value = {"kind": "plain", "value": value}
            else:
                function = getattr(methods, name) if module == "methods" else attrgetter(path)(mp)
                value = parts_of(_called(function, held.unwrapped(dict(arguments))))
        except Exception as error:
            problems.append(error)
        except KeyboardInterrupt as interrupt:
            for note in getattr(interrupt, "__notes__", ()):  # such as how to resume
                print(in_r(note), file=sys.stderr)
            raise
    ours = {str(w.message): w.message for w in caught if isinstance(w.message, mp.MetapopWarning)}
    return {"value": value, "conditions": list(map(_condition, [*ours.values(), *problems]))}


def _called(function: Callable[..., Any], arguments: dict[str, Any]) -> Any:
    parameters = inspect.signature(function).parameters.values()
    by_place = [arguments.pop(p.name) for p in parameters if p.kind == p.POSITIONAL_ONLY]
    return function(*by_place, **arguments)


def _condition(problem: Exception) -> dict[str, Any]:
    is_warning = isinstance(problem, mp.MetapopWarning)
    text = "\n".join([str(problem), *getattr(problem, "__notes__", ())])
    if not isinstance(problem, mp.InputError | mp.MetapopWarning | OSError):
        text = f"{type(problem).__name__} in Python: {text}"
    classes = [name for kind, name in _CLASSES.items() if isinstance(problem, kind)]
    classes = [name for name in classes if not (is_warning and name.endswith("error"))]
    return {"message": in_r(text), "classes": [*classes, "warning" if is_warning else "error"]}
