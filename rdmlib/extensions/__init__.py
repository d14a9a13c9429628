"""The paper's appendices: when the expert's reward is known only in part, or not at all."""

from rdmlib.extensions.running_returns import RunningReturns

__all__ = ["RunningReturns"]
