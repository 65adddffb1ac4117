"""A queue that a release wrote goes on in this one."""

import shutil

import dststore
from tests.released import FIXTURES


def test_jobs_keep_their_states(path):
    with dststore.open(shutil.copy(FIXTURES / "features/queue.dst", path)) as db:
        queue = db.queue("mail")
        assert queue.counts() == (3, 1, 1, 1)
        assert [(job.value, job.error) for job in queue.failed()] == [
            ("failed", "the worker called retry")
        ]
        assert queue.put("new") == 7
        assert [(job.value, job.attempt) for job in iter(lambda: queue.claim(0), None)] == [
            ({"urgent": True}, 1),
            ("lapsed", 2),
            ("new", 1),
            ("ready", 1),
        ]
