import asyncio

import pytest

from glucast.engine.batching import Batcher
from glucast.engine.errors import OverloadedError


def run_jobs(jobs, max_pending=100):
    """Each job is (key, number); a negative number fails. Returns the results and the batches."""
    batches = []

    async def double(numbers):
        batches.append(numbers)
        await asyncio.sleep(0)
        return [2 * number if number >= 0 else ValueError(number) for number in numbers]

    async def submit_all():
        batcher = Batcher(double, max_pending)
        futures = [batcher.submit(number, key) for key, number in jobs]
        return await asyncio.gather(*futures, return_exceptions=True)

    return asyncio.run(submit_all()), batches


def test_concurrent_jobs_share_a_batch_and_fail_alone():
    (first, failed, last), batches = run_jobs([("a", 1), ("b", -1), ("c", 3)])
    assert batches == [[1, -1, 3]]
    assert (first, type(failed), last) == (2, ValueError, 6)


def test_jobs_for_one_key_run_one_at_a_time_in_order():
    _, batches = run_jobs([("a", 1), ("a", 2), ("b", 9), ("a", 3)])
    assert batches == [[1, 9], [2], [3]]


def test_a_full_queue_refuses_at_once():
    with pytest.raises(OverloadedError):
        run_jobs([("a", 1), ("b", 2), ("c", 3)], max_pending=2)
