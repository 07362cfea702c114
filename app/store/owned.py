"""What datasets and jobs have in common: each belongs to one organisation, and is found only by it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sqlalchemy import ColumnElement, Executable, Row, Select, Table, bindparam

from app.problems import Refusal
from app.store.database import Database, is_id


@dataclass(frozen=True)
class Store:
    """The database as one organisation sees it."""

    database: Database
    organisation: int

    def find_all(self, statement: Executable, row_id: str) -> Sequence[Row[Any]]:
        """The rows of a statement that is restricted by `mine`."""
        if not is_id(row_id):
            return []
        return self.database.rows(statement, row_id=row_id, organisation=self.organisation)

    def find(self, statement: Executable, row_id: str) -> Row[Any] | None:
        return next(iter(self.find_all(statement, row_id)), None)

    def page(self, table: Table, query: Select[Any], limit: int, cursor: str | None) -> Sequence[Row[Any]]:
        """Up to `limit` rows, newest first, from after the id `cursor`."""
        query = query.where(table.c.organisation_id == self.organisation)
        if cursor:
            query = query.where(table.c.id < cursor)
        return self.database.rows(query.order_by(table.c.id.desc()).limit(limit))


def mine(table: Table) -> ColumnElement[bool]:
    return (table.c.id == bindparam("row_id")) & (table.c.organisation_id == bindparam("organisation"))


@dataclass(frozen=True)
class Idempotency:
    """A request's Idempotency-Key, and a hash of what it asked for."""

    key: str
    fingerprint: str

    def earlier(self, store: Store, table: Table, query: Select[Any]) -> Row[Any] | None:
        """The row that an earlier request with this key made."""
        row = store.database.row(
            query.add_columns(table.c.fingerprint).where(
                table.c.organisation_id == store.organisation, table.c.idempotency_key == self.key
            )
        )
        if row and row.fingerprint != self.fingerprint:
            raise Refusal(422, "This Idempotency-Key was used for a different request.")
        return row


def idempotency_columns(idempotency: Idempotency | None) -> dict[str, str | None]:
    return {
        "idempotency_key": idempotency.key if idempotency else None,
        "fingerprint": idempotency.fingerprint if idempotency else None,
    }
