"""`ringstat keys`. These commands work on the database itself, not through the API."""

import json
import time
from datetime import UTC, datetime
from typing import Annotated

import typer

from app.cli.startup import DataDir, open_database, read_settings, stop

commands = typer.Typer(name="keys", no_args_is_help=True, help="Make, list and revoke API keys.")


@commands.command()
def create(
    organisation: Annotated[
        str, typer.Argument(help="Whose key it is. A new name makes a new organisation.")
    ],
    read_only: Annotated[bool, typer.Option("--read-only", help="The key may only read.")] = False,
    label: Annotated[str, typer.Option(help="A note on what the key is for.")] = "",
    data_dir: DataDir = None,
) -> None:
    """Make a key and print it. It cannot be shown again."""
    from app.store import keys

    organisation = organisation.strip()
    if not organisation or not (organisation + label).isprintable():
        stop("The organisation needs a name, and names and labels must be printable.")
    settings = read_settings(data_dir=data_dir)
    key = keys.create(open_database(settings, upgrade=True), organisation, label, read_only)
    # So that every API process knows by the time that we say so.
    time.sleep(keys.REMEMBERED_SECONDS)
    where = "" if settings.database_url else f", in {settings.data_dir.resolve()}"
    typer.echo(f"Key {key.id} of {organisation}{where}. Keep it now: it cannot be shown again.", err=True)
    if key.is_first:
        typer.echo(
            f"Requests need a key from now on. All that was stored so far is {organisation}'s.", err=True
        )
    typer.echo(key.secret)


@commands.command("list")
def list_keys(
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False, data_dir: DataDir = None
) -> None:
    """List the keys, without their secrets."""
    from rich.console import Console
    from rich.table import Table

    from app.store import keys

    listed = [
        {**key._asdict(), "created_at": _moment(key.created_at), "revoked_at": _moment(key.revoked_at)}
        for key in keys.listed(open_database(read_settings(data_dir=data_dir), upgrade=False))
    ]
    if as_json:
        typer.echo(json.dumps(listed))
        return
    table = Table("Id", "Organisation", "Access", "Made", "Revoked", "Label", box=None)
    for key in listed:
        days = [(key[moment] or "")[:10] for moment in ("created_at", "revoked_at")]
        table.add_row(
            key["id"],
            key["organisation"],
            "read-only" if key["read_only"] else "read-write",
            *days,
            key["label"],
        )
    Console(markup=False, emoji=False).print(table)


@commands.command()
def revoke(
    key_id: Annotated[str, typer.Argument(metavar="ID", help="The id that `ringstat keys list` shows.")],
    data_dir: DataDir = None,
) -> None:
    """Stop a key from working. Its organisation's data stay."""
    from app.store import keys

    if not keys.revoke(open_database(read_settings(data_dir=data_dir), upgrade=False), key_id):
        stop("There is no key with that id. `ringstat keys list` shows them.")
    time.sleep(keys.REMEMBERED_SECONDS)
    typer.echo(f"Key {key_id} is revoked.")


def _moment(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")
