"""ringstat's computations, usable without the service. See docs/python.md for the public names."""

from engine.version import __version__

__all__ = ["__version__"]
