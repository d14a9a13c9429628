"""Run many independent calls: in parallel, from a cache where possible, and showing progress."""

from rdmlib.paper.running.runner import run_all

__all__ = ["run_all"]
