"""The broker only rings bells: "there is work" for workers, and "this job ended" for waiting clients.

A bell for workers names no part. Whoever hears it takes the most urgent one from the database, so a
bell that is lost, late or doubled does no harm.
"""

import base64
import json
import logging
import time
import uuid
from collections.abc import Callable
from typing import Any

import redis
from redis.backoff import NoBackoff
from redis.retry import Retry

from app.settings import Settings

TASK = "ringstat.work"
TIMEOUT_SECONDS = 1.0
_MOST_BELLS = 32
_BODY = base64.b64encode(b"[[], {}, {}]").decode()

log = logging.getLogger(__name__)


class Broker:
    """Best effort throughout: an absent or frozen broker costs one short time-out and raises nothing."""

    def __init__(self, settings: Settings) -> None:
        assert settings.broker_url
        self.url = settings.broker_url
        self.prefix = settings.broker_prefix
        self.queue = f"{self.prefix}.work"
        self.channel = f"{self.prefix}.ended"
        self._redis = redis.Redis.from_url(
            self.url,
            socket_timeout=TIMEOUT_SECONDS,
            socket_connect_timeout=TIMEOUT_SECONDS,
            retry=Retry(NoBackoff(), 0),
        )
        self._resting_until = 0.0

    def ring(self, parts: int = 1) -> None:
        """Wake idle workers for this many new parts."""
        bells = [self._bell() for _ in range(min(parts, _MOST_BELLS))]
        if bells:
            self._try(lambda: self._redis.lpush(self.queue, *bells))

    def remind(self, parts: int) -> None:
        """Ring for parts that still wait, unless bells are pending or another process has just done so."""
        silent = self._try(lambda: self._redis.llen(self.queue)) == 0
        if silent and self._try(lambda: self._redis.set(f"{self.prefix}.reminded", 1, nx=True, px=900)):
            self.ring(parts)

    def announce_end(self, job_id: str) -> None:
        self._try(lambda: self._redis.publish(self.channel, job_id))

    def tally(self, name: str, more: int) -> int | None:
        """Add to a count that all processes share for two minutes, and return the sum."""
        key = f"{self.prefix}.{name}"
        both = self._redis.pipeline()
        both.incrby(key, more)
        both.expire(key, 120)
        replies = self._try(both.execute)
        return replies[0] if replies else None

    def answers(self) -> bool:
        return bool(self._try(self._redis.ping))

    def _bell(self) -> str:
        # Celery's message protocol 2, written out: its own publisher takes several times as long.
        task_id = uuid.uuid4().hex
        return json.dumps(
            {
                "body": _BODY,
                "content-type": "application/json",
                "content-encoding": "utf-8",
                "headers": {"lang": "py", "task": TASK, "id": task_id},
                "properties": {
                    "body_encoding": "base64",
                    "correlation_id": task_id,
                    "delivery_tag": task_id,
                    "delivery_info": {"exchange": "", "routing_key": self.queue},
                },
            }
        )

    def _try(self, command: Callable[[], Any]) -> Any:
        if time.monotonic() < self._resting_until:
            return None
        try:
            return command()
        except (redis.RedisError, OSError) as error:
            self._resting_until = time.monotonic() + TIMEOUT_SECONDS
            log.warning("The broker does not answer (%s).", type(error).__name__)
            return None
