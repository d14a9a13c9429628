"""Call Jupyter Book as its command line would, with warnings as errors."""

import json
from pathlib import Path
from typing import Any

from jupyter_book.sphinx import build_sphinx

from book.builder.results import verdict_counts


def render(root: Path, build: Path, toc: Path, **settings: Any) -> bool:
    """Build the pages that `toc` lists, and tell whether all went well."""
    status = build_sphinx(
        root,
        build / "html",
        noconfig=True,
        path_config=root / "_config.yml",
        confoverrides={"external_toc_path": toc.as_posix(), "latex_individualpages": False}
        | settings,
        freshenv=True,
        quiet=True,
        warningiserror=True,
        keep_going=True,
    )
    return bool(status == 0)


def verdict_line(build: Path) -> str:
    claims = json.loads((build / "results" / "claims.json").read_text(encoding="utf-8"))
    counts = ", ".join(f"{n} {verdict}" for verdict, n in verdict_counts(claims).items())
    return f"Verdicts on {len(claims)} claims: {counts}."
