"""The Celery queues on Redis, and how a task is sent to them."""

from collections.abc import Iterable

from celery import Celery
from celery.schedules import schedule

from fleetbid.errors import InputError
from fleetbid.runtime.clock import Clock, system_clock
from fleetbid.runtime.settings import Settings

DAILY_QUEUE, JOBS_QUEUE = "daily", "jobs"
"""Apart, so that no backtest keeps a gate waiting."""
_SECONDS_TO_WAIT_FOR_REDIS = 5


def _redis_url(settings: Settings) -> str:
    if settings.redis_url is None:
        raise InputError("FLEETBID_REDIS_URL is not set, and Celery needs it")
    return settings.redis_url.get_secret_value()


def celery_app(settings: Settings, clock: Clock = system_clock) -> Celery:
    """Beat keeps time by `clock`. On the system's it would pause for as long as that was put back."""
    app = Celery("fleetbid", broker=_redis_url(settings), backend=_redis_url(settings), set_as_current=False)
    keys = {"global_keyprefix": f"{settings.kafka_prefix}:"}
    app.conf.update(
        # In Berlin's zone, beat would skip the repeated hour when the clocks go back.
        timezone="UTC",
        task_default_queue=DAILY_QUEUE,
        task_ignore_result=True,
        broker_transport_options=keys
        | dict.fromkeys(("socket_timeout", "socket_connect_timeout"), _SECONDS_TO_WAIT_FOR_REDIS),
        result_backend_transport_options=keys,
        broker_connection_max_retries=None,
        broker_connection_retry_on_startup=True,
        worker_prefetch_multiplier=1,
        worker_hijack_root_logger=False,
        worker_redirect_stdouts=False,
        worker_enable_remote_control=False,
        beat_scheduler="celery.beat:Scheduler",
        beat_schedule={
            "tick": {
                "task": "tick",
                "schedule": schedule(settings.tick_seconds, nowfun=clock),
                "options": {"expires": 2 * settings.tick_seconds},
            }
        },
    )
    return app


def send_jobs(app: Celery, job_ids: Iterable[str], settings: Settings) -> None:
    """Each tick sends the unfinished jobs again, so a task may expire."""
    for job_id in job_ids:
        app.send_task("job", [job_id], queue=JOBS_QUEUE, expires=settings.tick_seconds, ignore_result=True)
