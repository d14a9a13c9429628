"""Import an optional package, or say how to install it."""

from importlib import import_module
from types import ModuleType


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, which rdmlib's optional extra `extra` provides."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        package = module.partition(".")[0]
        if (error.name or "").partition(".")[0] != package:
            raise  # The package is there but broken, and our advice would mislead.
        raise ModuleNotFoundError(
            f"This needs {package}, which is not installed. "
            f'In a checkout of rdmlib, run: pip install ".[{extra}]"',
            name=package,
        ) from None
