"""ringstat's computations, usable without the service. Only the names here are public: see docs/python.md."""

from typing import TYPE_CHECKING, Any

from engine.errors import InputError
from engine.version import __version__

if TYPE_CHECKING:
    from engine.workspace import Workspace

__all__ = ["InputError", "Workspace", "__version__"]


def __getattr__(name: str) -> Any:
    # The command line imports this package, and must start without the numerics.
    if name == "Workspace":
        from engine.workspace import Workspace

        return Workspace
    raise AttributeError(f"module 'engine' has no attribute {name!r}")
