import pytest

from fleetbid.runtime.jobs import JobRow, JobState, end_job, run_job, submit_job


@pytest.fixture
def job(platform):
    with platform.database.transaction() as session:
        job_id = submit_job(session, "task", "request", platform.clock()).id

    def run(task):
        run_job(platform, {"task": task}, job_id)
        with platform.database.reading() as session:
            return session.get_one(JobRow, job_id)

    run.id = job_id
    return run


def test_a_job_that_is_sent_twice_keeps_its_first_result(job):
    job(lambda runtime, request, report: request.upper())
    row = job(lambda *_: "again")
    assert (row.state, row.result, row.progress, row.tries) == ("done", "REQUEST", 1, 1)


def test_a_cancelled_job_stops_at_its_next_report(job, platform):
    def task(runtime, request, report):
        with platform.database.transaction() as session:
            end_job(session, job.id, JobState.CANCELLED, platform.clock())
        report(0.5)
        pytest.fail("it went on")

    row = job(task)
    assert (row.state, row.result, row.progress) == ("cancelled", None, 0)


def test_a_job_whose_process_keeps_dying_fails_after_three_tries(job):
    def die(*_):
        raise SystemExit

    for _ in range(3):
        with pytest.raises(SystemExit):
            job(die)
    row = job(die)
    assert (row.state, "ended 3 times" in row.error) == ("failed", True)
