"""Check a chapter's parameters: first their names, then their values."""

import ast
from collections.abc import Collection, Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

from rdmlib.chapter.rules import Rule

_INJECTED = "# Parameters\n"  # How papermill starts the cell that it adds.


def check_names(given: Iterable[str], known: Collection[str], chapter: str) -> None:
    """Refuse a name that is not a parameter of the chapter, and suggest the nearest one."""
    for name in given:
        if name not in known:
            nearest = get_close_matches(name.lower(), known, n=1)
            hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
            raise ValueError(
                f"{chapter} has no parameter {name!r}.{hint} Its parameters are {', '.join(known)}."
            )


def checked(
    chapter: str, namespace: Mapping[str, Any], rules: Mapping[str, Rule]
) -> dict[str, Any]:
    """The parameters in a notebook's `namespace`, each passed through its rule."""
    check_names(_injected_names(namespace.get("In", []), rules), rules, chapter)
    values, problems = {}, []
    for name, rule in rules.items():
        if name not in namespace:
            problems.append(f"The parameter {name} is not set; run the parameters cell first.")
            continue
        try:
            values[name] = rule(namespace[name])
        except ValueError as error:
            problems.append(f"The parameter {name} {error}; got {namespace[name]!r}.")
    if problems:
        raise ValueError("\n".join(problems))
    return values


def _injected_names(history: Sequence[str], known: Collection[str]) -> list[str]:
    """What papermill's cell set, if one has run since the defaults last did.

    Papermill only warns of an unknown name and tells the kernel nothing, so IPython's record of
    the cells that it has run is the one place to find out.
    """
    for cell in reversed(history):
        names = _assigned(cell)
        if cell.startswith(_INJECTED):
            return names
        if set(known) <= set(names):
            break
    return []


def _assigned(cell: str) -> list[str]:
    try:
        tree = ast.parse(cell)
    except SyntaxError:
        return []
    return [
        node.id
        for node in ast.walk(tree)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
    ]
