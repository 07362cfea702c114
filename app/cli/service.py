"""The commands that run the service."""

import signal
import sys
import threading
from contextlib import ExitStack
from typing import Annotated

import typer

from app.cli.startup import DataDir, listen, open_database, read_settings

Host = Annotated[str, typer.Option(envvar="RINGSTAT_HOST", help="The address to listen on.")]
Port = Annotated[
    int, typer.Option(envvar="RINGSTAT_PORT", min=0, max=65535, help="The port; 0 takes a free one.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes that compute.", show_default="the number of cores")
]

commands = typer.Typer()


@commands.command()
def serve(
    host: Host = "127.0.0.1",
    port: Port = 8000,
    data_dir: DataDir = None,
    workers: Workers = None,
    example: Annotated[bool, typer.Option("--example", help="Run the Bargerveen shrike analysis.")] = False,
) -> None:
    """Run everything: the API, the database, the broker and the workers. Ctrl-C stops them all."""
    from app import logs
    from app.numerics import prepare_numerics
    from app.processes import embedded_broker, embedded_worker

    prepare_numerics()
    settings = read_settings(data_dir=data_dir, workers=workers)
    settings.log_level = settings.log_level or "warning"
    logs.configure(settings.log_level)
    database = open_database(settings, upgrade=True)
    listener, address = listen(host, port)

    def started() -> None:
        typer.echo(f"ringstat is running at {address} (Ctrl-C stops it).")
        if example:
            from app.examples import show_example

            threading.Thread(target=show_example, args=[address], daemon=True).start()

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    with ExitStack() as running:
        settings.broker_url = settings.broker_url or running.enter_context(embedded_broker())
        running.enter_context(embedded_worker(settings))
        from app.api.server import run_api

        run_api(settings, database, listener, started)
