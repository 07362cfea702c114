"""How the kernels are compiled and cached."""

import hashlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np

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


def _jit(function: Kernel, **options: bool) -> Kernel:
    others, numba.config.CACHE_DIR = numba.config.CACHE_DIR, _cache_folder()
    try:
        # Sums may be reordered, but NaN and infinity keep their meaning.
        fast = {"reassoc", "contract", "nsz"}
        return numba.njit(
            function, nogil=True, error_model="numpy", fastmath=fast, no_cfunc_wrapper=True, **options
        )
    finally:
        numba.config.CACHE_DIR = others


def compiled(function: Kernel) -> Kernel:
    """Compile on first use, and keep the result on disk."""
    return _jit(function, cache=True)


def compiled_loop(function: Kernel) -> Kernel:
    """For a function that makes no array, and so is spared the counting of references."""
    return _jit(function, cache=True, _nrt=False)


def inlined(function: Kernel) -> Kernel:
    """For a helper that makes no array. Passing it the records would cost more than its sums."""
    return _jit(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


@inlined
def at(index: Any) -> int:
    """An index that the compiler knows is not negative, so it need not check for counting from the end."""
    return np.int64(np.uint32(index))  # type: ignore[return-value]
