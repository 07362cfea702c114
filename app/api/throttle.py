"""The limit on an organisation's requests in each minute of the clock."""

import asyncio
import time
from collections import Counter

from app.broker import Broker
from app.problems import Refusal

_SHARING_SECONDS = 0.25


class Throttle:
    """Requests are counted here and shared through the broker afterwards, so that none waits for it."""

    def __init__(self, broker: Broker, per_minute: int) -> None:
        self._broker, self._most = broker, per_minute
        self._minute = 0
        self._seen: Counter[int] = Counter()
        self._unshared: Counter[int] = Counter()

    def count(self, organisation: int) -> None:
        minute, second = divmod(int(time.time()), 60)
        if minute != self._minute:
            self._minute, self._seen, self._unshared = minute, Counter(), Counter()
        if self._seen[organisation] >= self._most:
            detail = f"More than the limit of {self._most:,} requests in a minute (`requests_per_minute`)."
            raise Refusal(429, detail, {"Retry-After": str(60 - second)})
        self._seen[organisation] += 1
        self._unshared[organisation] += 1

    async def share(self) -> None:
        while True:
            await asyncio.sleep(_SHARING_SECONDS)
            minute, news, self._unshared = self._minute, self._unshared, Counter()
            for organisation, count in news.items():
                total = await asyncio.to_thread(
                    self._broker.tally, f"requests.{organisation}.{minute}", count
                )
                if total and minute == self._minute:
                    self._seen[organisation] = max(
                        self._seen[organisation], total + self._unshared[organisation]
                    )
