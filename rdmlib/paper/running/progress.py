"""Progress and time left, for the terminal and never for a notebook's page."""

import os
import sys
import time

from rdmlib._extras import require

#: Seconds between two lines. Whole lines, unlike a bar, let several chapters share a terminal.
INTERVAL = 15.0


class Progress:
    def __init__(self, label: str, total: int) -> None:
        self._label, self._total, self._done = label, total, 0
        self._started = self._shown = time.monotonic()

    def step(self) -> None:
        self._done += 1
        now = time.monotonic()
        if now - self._shown < INTERVAL:
            return
        self._shown = now
        line = require("tqdm", "studies").tqdm.format_meter(
            self._done,
            self._total,
            now - self._started,
            prefix=self._label,
            bar_format="    {desc}: {n}/{total}, {elapsed} so far, about {remaining} left\n",
        )
        # A Jupyter kernel sends its standard error to the page, but keeps a copy of the real one.
        os.write(getattr(sys.stderr, "_original_stdstream_copy", None) or 2, line.encode())
