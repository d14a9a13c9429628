"""Source code as Markdown."""

import ast
import inspect
import textwrap
from collections.abc import Callable
from typing import Any

Code = str | Callable[..., Any]


def listing(code: Code) -> str:
    """A fenced block with the code given, or with a function's source less its docstring."""
    source = textwrap.dedent(code if isinstance(code, str) else inspect.getsource(code))
    if not isinstance(code, str):
        source = _without_docstring(source)
    return f"```python\n{source.strip()}\n```"


def _without_docstring(source: str) -> str:
    definition = ast.parse(source).body[0]
    if not isinstance(definition, ast.FunctionDef | ast.ClassDef):
        return source
    if ast.get_docstring(definition) is None:
        return source
    docstring, lines = definition.body[0], source.splitlines()
    return "\n".join(lines[: docstring.lineno - 1] + lines[docstring.end_lineno :])
