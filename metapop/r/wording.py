"""Messages and help in R's words: `mp.IFM(priors={'p': 1})` is `mp_ifm(priors = list(p = 1))`."""

import ast
import re
from functools import cache

import metapop as mp

_MODULES = {"": "mp_", "plot": "mp_plot_", "priors": "mp_prior_"}
_CONSTANTS = {"True": "TRUE", "False": "FALSE", "None": "NULL"}
_WORDS = {
    "(Geo)DataFrame": "data frame or sf object",
    "GeoDataFrame": "sf object",
    "DataFrame": "data frame",
    "an xarray Dataset": "a terra raster",
    "an xarray DataArray": "a labeled array",
    "a DataArray": "an array",
    "DataArray": "array",
    "dict": "named list",
    "dicts": "named lists",
    "mp.priors": "mp_prior_*",
    "mp.plot": "mp_plot_*",
    **_CONSTANTS,
}
_QUOTED = r"""(?<!\w)(?:'[^'\n]*'|"[^"\n]*")"""
_PIECES = re.compile(
    rf"(?P<quoted>{_QUOTED})|(?P<name>\bmp\.(?:(?:plot|priors)\.)?(?!plot\b|priors\b)\w+)"
    rf"|(?P<word>(?<![\w.])(?:{'|'.join(map(re.escape, _WORDS))})(?!\w))"
    r"|(?P<argument>(?<![\w-])[A-Za-z_]\w*=(?!=))|(?P<bracket>(?<![\w\])])[\[{])"
)
_MOST_CHARACTERS = 400  # of a list or a dict that is translated


@cache
def r_names() -> dict[str, str]:
    """Return the R name of each public function and class, by its path below `metapop`."""
    names = {}
    for module, prefix in _MODULES.items():
        holder = getattr(mp, module) if module else mp
        for name in holder.__all__:
            value = getattr(holder, name)
            is_error = isinstance(value, type) and issubclass(value, Exception)
            if callable(value) and not is_error and value is not mp.priors.Prior:
                snake = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()
                names[f"{module}.{name}".lstrip(".")] = prefix + snake
    return names


def in_r(text: str) -> str:
    """Rewrite the Python within a sentence. Quoted text is the user's, and stays as it is."""
    parts, done = [], 0
    while piece := _PIECES.search(text, done):
        parts.append(text[done : piece.start()])
        word, done = piece[0], piece.end()
        if piece["name"]:
            word = r_names().get(word.removeprefix("mp."), word)
        elif piece["word"]:
            word = _WORDS[word]
        elif piece["argument"]:
            value, done = _literal_at(text, done)
            is_bare = not value and not re.match(r"[\w(-]|\.\d", text[done:])
            word = f"{word[:-1]} =" + ("" if is_bare else f" {value}")
        elif piece["bracket"]:
            value, end = _literal_at(text, piece.start())
            word, done = (value, end) if value else (word, done)
        parts.append(word)
    return "".join([*parts, text[done:]])


def _literal_at(text: str, start: int) -> tuple[str, int]:
    """Return the R for a string, list, tuple or dict that starts here, if one does, and its end."""
    closing = {"[": "]", "{": "}", "(": ")", "'": "'", '"': '"'}.get(text[start : start + 1])
    for end in range(start + 2, min(start + _MOST_CHARACTERS, len(text)) + 1) if closing else ():
        if text[end - 1] == closing:
            try:
                return as_code(text[start:end]), end
            except (SyntaxError, ValueError):
                continue
    return "", start


def as_code(python: str) -> str:
    """Return the R for a Python expression, or raise a ValueError if it has no plain twin."""
    return _code(ast.parse(python, mode="eval").body)


def _code(node: ast.AST | None) -> str:
    match node:
        case ast.Constant(str(text)):
            quoted = text.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")
            return text if text.startswith("~") else f'"{quoted}"'
        case ast.Constant() | ast.UnaryOp(ast.USub(), ast.Constant()):
            return _CONSTANTS.get(ast.unparse(node), ast.unparse(node))
        case ast.List(items) | ast.Tuple(items):
            is_flat = all(isinstance(item, ast.Constant | ast.UnaryOp) for item in items)
            return f"{'c' if is_flat else 'list'}({', '.join(map(_code, items))})"
        case ast.Dict(keys, values):
            pairs = (f"{_key(k)} = {_code(v)}" for k, v in zip(keys, values, strict=True))
            return f"list({', '.join(pairs)})"
        case ast.BinOp(left, ast.Add(), right):
            return f"{_code(left)} + {_code(right)}"
        case ast.Call(function, arguments, keywords):
            path = ast.unparse(function).removeprefix("mp.")
            if name := r_names().get(path) or r_names().get(f"priors.{path}"):
                named = (f"{keyword.arg} = {_code(keyword.value)}" for keyword in keywords)
                return f"{name}({', '.join([*map(_code, arguments), *named])})"
    raise ValueError("no R for it")


def _key(node: ast.AST | None) -> str:
    key = ast.literal_eval(node)  # type: ignore[arg-type]
    name = ":".join(key) if isinstance(key, tuple) else str(key)
    return name if re.fullmatch(r"[A-Za-z][\w.]*", name) else f'"{name}"'
