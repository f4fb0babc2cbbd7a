"""Work on a survey that many small fits would each repeat, done once."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Memo = dict[tuple, tuple[Any, Any]]

# These bound the memory held. On a larger survey the fit itself takes nearly all the time.
_LARGEST_SURVEY, _MOST_ENTRIES = 50_000, 200
_memo: ContextVar[Memo | None] = ContextVar("memo", default=None)


@contextlib.contextmanager
def remembering(memo: Memo) -> Iterator[None]:
    """Keep results in `memo`, which must not outlive the verb: users change surveys in place."""
    token = _memo.set(memo)
    try:
        yield
    finally:
        _memo.reset(token)


def once_a_survey(function: Function) -> Function:
    """Mark a function of a survey and hashable arguments, whose result nobody changes."""

    @functools.wraps(function)
    def remembered(survey: Any, *arguments: Any) -> Any:
        memo = _memo.get()
        if memo is None or getattr(survey, "size", 0) > _LARGEST_SURVEY:
            return function(survey, *arguments)
        key = function.__qualname__, id(survey), *arguments
        if key in memo and memo[key][0] is survey:
            return memo[key][1]
        result = function(survey, *arguments)
        if len(memo) < _MOST_ENTRIES:
            memo[key] = survey, result
        return result

    return remembered  # type: ignore[return-value]
