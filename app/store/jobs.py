"""Jobs as their owners see them: submitted, read, listed, cancelled and deleted."""

from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, bindparam, delete, func, insert, or_, select
from sqlalchemy.exc import IntegrityError

from app.problems import Refusal
from app.store import parts
from app.store.database import is_id, now
from app.store.owned import Idempotency, Store, idempotency_columns, mine
from app.store.tables import FORMAT_VERSION, attachments, jobs, organisations, results

_SHOWN = jobs.c["id", "kind", "status", "done", "total", "created_at", "started_at", "ended_at", "error"]
_OTHERS_ACTIVE = select(func.count()).where(
    jobs.c.organisation_id == bindparam("owner"),
    or_(*(jobs.c.status == status for status in parts.ACTIVE)),
    jobs.c.id != bindparam("job"),
)
_INSERT = (
    insert(jobs)
    .values(created_at=now())
    .returning(*_SHOWN, _OTHERS_ACTIVE.correlate(None).scalar_subquery().label("others"))
)
_FIND = select(*_SHOWN).where(mine(jobs))
_REQUEST = select(jobs.c.request).where(mine(jobs))
_RESULT = select(*_SHOWN, results.c.content).outerjoin_from(jobs, results).where(mine(jobs))
_DELETE = delete(jobs).where(mine(jobs)).returning(jobs.c.id)
_LOCK_ORGANISATION = (
    select(organisations.c.id).filter_by(id=bindparam("owner")).with_for_update(key_share=True)
)
_RACING_SUBMITS = 100


def submit(
    store: Store,
    job_id: str,
    kind: str,
    request: bytes,
    cost: float,
    idempotency: Idempotency | None,
    most_active: int,
) -> Row[Any]:
    job = {
        "id": job_id,
        "organisation_id": store.organisation,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "status": "queued",
        "cost": cost,
        "done": 0,
        "total": 1,
        "request": request,
        **idempotency_columns(idempotency),
    }
    try:
        with store.database.transaction() as connection:
            own = {"owner": store.organisation, "job": job_id}
            row = connection.execute(_INSERT, job | own).one()
            if row.others > most_active - _RACING_SUBMITS:
                _require_room(connection, own, most_active)
            parts.add_root(connection, row.id, store.organisation, cost)
            return row
    except IntegrityError:
        # The same request, sent twice at once.
        if twin := repeated(store, idempotency):
            return twin
        raise


def _require_room(connection: Connection, own: dict[str, Any], most: int) -> None:
    """Near the limit, submits take turns, so that each counts the others."""
    connection.execute(_LOCK_ORGANISATION, own)
    if connection.execute(_OTHERS_ACTIVE, own).scalar_one() >= most:
        detail = f"You have the limit of {most:,} unfinished jobs (`queued_jobs`). Wait, or cancel some."
        raise Refusal(429, detail, {"Retry-After": "5"})


def repeated(store: Store, idempotency: Idempotency | None) -> Row[Any] | None:
    return idempotency.earlier(store, jobs, select(*_SHOWN)) if idempotency else None


def find(store: Store, job_id: str) -> Row[Any] | None:
    return store.find(_FIND, job_id)


def find_with_result(store: Store, job_id: str) -> Row[Any] | None:
    """The job, with the JSON of its result, or None, under `content`."""
    return store.find(_RESULT, job_id)


def request_of(store: Store, job_id: str) -> bytes | None:
    row = store.find(_REQUEST, job_id)
    return row.request if row else None


def attachment_names(store: Store, job_id: str) -> list[str]:
    query = select(attachments.c.name).join_from(jobs, attachments).where(mine(jobs))
    return [row.name for row in store.find_all(query, job_id)]


def attachment(store: Store, job_id: str, name: str) -> bytes | None:
    query = select(attachments.c.content).join_from(jobs, attachments)
    row = store.find(query.where(mine(jobs), attachments.c.name == name), job_id)
    return row.content if row else None


def page(
    store: Store, limit: int, cursor: str | None, statuses: Sequence[str], kinds: Sequence[str]
) -> Sequence[Row[Any]]:
    query = select(*_SHOWN)
    if statuses:
        query = query.where(jobs.c.status.in_(statuses))
    if kinds:
        query = query.where(jobs.c.kind.in_(kinds))
    return store.page(jobs, query, limit, cursor)


def cancel(store: Store, job_id: str) -> Row[Any] | None:
    """The job afterwards. One that has ended stays as it is."""
    if not is_id(job_id):
        return None
    with store.database.transaction() as connection:
        own = {"row_id": job_id, "organisation": store.organisation}
        if connection.execute(_FIND, own).first():
            parts.end_job(connection, job_id, "cancelled")
        return connection.execute(_FIND, own).first()


def remove(store: Store, job_id: str) -> bool:
    return store.find(_DELETE, job_id) is not None
