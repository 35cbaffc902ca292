"""Counts requests by the minute: in Redis if there is one, so that all replicas share the count."""

from collections import Counter
from datetime import datetime
from threading import Lock

import structlog
from fastapi import HTTPException, status

from fleetbid.runtime.settings import Settings

log = structlog.get_logger()

_SECONDS_TO_WAIT_FOR_REDIS = 0.5


class Rates:
    def __init__(self, settings: Settings) -> None:
        self._prefix, self._lock = f"{settings.kafka_prefix}:rate", Lock()
        self._minute, self._minute_without_redis = 0, 0
        self._counts: Counter[str] = Counter()
        self._redis = None
        if settings.redis_url:
            from redis import Redis

            wait = _SECONDS_TO_WAIT_FOR_REDIS
            url = settings.redis_url.get_secret_value()
            self._redis = Redis.from_url(url, socket_timeout=wait, socket_connect_timeout=wait)

    def take(self, who: str, what: str, most: int, now: datetime) -> None:
        minute, second = divmod(int(now.timestamp()), 60)
        here = self._count_here(f"{who}:{what}", minute)
        if max(here, self._count_in_redis(f"{who}:{what}", minute)) > most:
            detail = f"past the limit of {most:,} {what} a minute"
            raise HTTPException(status.HTTP_429_TOO_MANY_REQUESTS, detail, {"Retry-After": str(60 - second)})

    def close(self) -> None:
        if self._redis is not None:
            self._redis.close()

    def _count_here(self, name: str, minute: int) -> int:
        with self._lock:
            if minute != self._minute:
                self._minute, self._counts = minute, Counter()
            self._counts[name] += 1
            return self._counts[name]

    def _count_in_redis(self, name: str, minute: int) -> int:
        """While Redis is away each replica counts alone, because the kill switch must still be within reach."""
        if self._redis is None or minute == self._minute_without_redis:
            return 0
        from redis import RedisError

        key = f"{self._prefix}:{minute}:{name}"
        try:
            commands = self._redis.pipeline()
            commands.incr(key)
            commands.expire(key, 120)
            return int(commands.execute()[0])
        except RedisError as error:
            self._minute_without_redis = minute
            log.warning("Redis does not answer, so this replica counts requests alone", cause=type(error).__name__)
            return 0
