"""Waking the requests that wait for a job to end."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import redis.asyncio

from app.broker import TIMEOUT_SECONDS, Broker


class Endings:
    """A notice may get lost, so whoever waits also looks at the database now and then."""

    def __init__(self, broker: Broker) -> None:
        self._broker = broker
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self.closed = False

    @contextmanager
    def watch(self, job_id: str) -> Iterator[asyncio.Event]:
        event = asyncio.Event()
        events = self._waiting.setdefault(job_id, set())
        events.add(event)
        try:
            yield event
        finally:
            events.remove(event)
            if not events:
                del self._waiting[job_id]

    def close(self) -> None:
        """At shutdown: let everyone answer with what is known."""
        self.closed = True
        for job_id in self._waiting:
            self._wake(job_id)

    async def listen(self) -> None:
        while True:
            client = redis.asyncio.Redis.from_url(
                self._broker.url, socket_connect_timeout=TIMEOUT_SECONDS, health_check_interval=30
            )
            with suppress(redis.RedisError, OSError):
                async with client, client.pubsub(ignore_subscribe_messages=True) as notices:
                    await notices.subscribe(self._broker.channel)
                    while True:
                        if notice := await notices.get_message(timeout=30):
                            self._wake(notice["data"].decode(errors="replace"))
            await asyncio.sleep(TIMEOUT_SECONDS)

    def _wake(self, job_id: str) -> None:
        for event in self._waiting.get(job_id, ()):
            event.set()
