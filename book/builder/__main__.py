"""Build the whole book. This is what ``make book`` runs."""

import argparse
import sys
import time
from pathlib import Path

from book.builder.render import render, verdict_line
from book.builder.sources import PROFILES


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m book.builder", description=__doc__)
    parser.add_argument("--profile", choices=PROFILES, default="full")
    profile = parser.parse_args().profile
    root, start = Path.cwd(), time.monotonic()
    build = root / "_build"
    if not render(root, build, root / "_toc.yml", rdmlib_profile=profile):
        sys.exit("The build failed; the reason is above. Finished chapters are kept.")
    print(f"\nBuilt the {profile} profile in {time.monotonic() - start:.0f} s.")
    print(verdict_line(build))
    print("Open _build/html/index.html")


if __name__ == "__main__":
    main()
