"""How the kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

Kernel = TypeVar("Kernel", bound=Callable[..., Any])

_HERE = Path(__file__).parent
# numba notices a change in a function's own file, but not in the files of the functions it calls.
# A cache folder per version of all the sources keeps an upgrade from running stale code.
_SOURCES = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(_HERE.glob("*.py")))).hexdigest()


def _cache_folder() -> str:
    own = _HERE / "__pycache__"
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "ringstat"  # noqa: PTH111
    base = os.environ.get("NUMBA_CACHE_DIR") or (own if os.access(_HERE, os.W_OK) else user)
    return str(Path(base) / f"kernels-{_SOURCES[:16]}")


def compiled(function: Kernel) -> Kernel:
    """Compile on first use. Sums may be reordered, but NaN and infinity keep their meaning."""
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        options = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}
        return numba.njit(cache=True, **options)(function)
    finally:
        numba.config.CACHE_DIR = others
