"""The worker's process, as the `ringstat` command starts it."""

import logging
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable
from functools import partial

from app import logs
from app.numerics import prepare_numerics
from app.settings import Settings


def _stop_with_parent() -> None:
    """`ringstat serve` holds the other end of our input, which closes when it stops or is killed."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


def _warm_kernels(tell: Callable[[str], None]) -> None:
    """Once, before the processes fork, so that all of them have the kernels."""
    from engine.warm import warm

    # Loading them from the cache is over before this goes off.
    notice = threading.Timer(
        5, tell, ["Compiling the kernels. This takes a minute or two, only the first time."]
    )
    notice.start()
    try:
        warm()
    finally:
        notice.cancel()
        notice.join()


def main() -> int:
    embedded = "--embedded" in sys.argv
    if embedded:
        threading.Thread(target=_stop_with_parent, daemon=True).start()
    settings = Settings()
    logs.configure(settings.log_level or "info")
    prepare_numerics()
    # Celery objects to root because of pickles, and it accepts only JSON here.
    warnings.filterwarnings("ignore", module="celery.platforms")
    from worker.celery_app import run_worker

    _warm_kernels(partial(print, file=sys.stderr) if embedded else logging.getLogger("worker").info)
    return run_worker(settings)


if __name__ == "__main__":
    sys.exit(main())
