"""The worker's process, as the `ringstat` command starts it."""

import os
import signal
import sys
import threading
import warnings

from app import logs
from app.numerics import prepare_numerics
from app.settings import Settings


def _stop_with_parent() -> None:
    """`ringstat serve` holds the other end of our input, which closes when it stops or is killed."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)


def main() -> int:
    if "--embedded" in sys.argv:
        threading.Thread(target=_stop_with_parent, daemon=True).start()
    settings = Settings()
    logs.configure(settings.log_level or "info")
    prepare_numerics()
    # Celery objects to root because of pickles, and it accepts only JSON here.
    warnings.filterwarnings("ignore", module="celery.platforms")
    from worker.celery_app import run_worker

    return run_worker(settings)


if __name__ == "__main__":
    sys.exit(main())
