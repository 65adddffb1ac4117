import dataclasses
import math
import pickle
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest

import dststore
from dststore import LeaseLost
from tests.children import run_python


@pytest.mark.parametrize("seconds", [-1, math.inf, math.nan, timedelta(seconds=-1)])
def test_a_bad_time_is_refused(db, seconds):
    queue = db.queue("q")
    queue.put(1)
    job = queue.claim()
    calls = [lambda t: db.queue("q", lease=t), lambda t: queue.put(2, delay=t)]
    for call in [*calls, job.retry, job.extend]:
        with pytest.raises(ValueError, match="finite number of seconds"):
            call(seconds)
    assert queue.counts() == (0, 0, 1, 0)


def test_other_bad_arguments_are_refused(db):
    queue = db.queue("q")
    for error, call in [
        (TypeError, lambda: db.queue(1)),
        (ValueError, lambda: db.queue("")),
        (ValueError, lambda: db.queue("q", attempts=0)),
        (TypeError, lambda: queue.put(1, priority=0.5)),
        (ValueError, lambda: queue.put(1, priority=2**63)),
        (TypeError, lambda: queue.put(object())),
        (ValueError, lambda: queue.claim(-1)),
    ]:
        with pytest.raises(error):
            call()
    assert queue.put(1, delay=1e300) == 1
    assert queue.counts() == (0, 1, 0, 0)


def test_a_block_ends_its_job_unless_that_is_already_done(db):
    queue = db.queue("q")
    queue.put(None)
    with pytest.raises(KeyError), queue.claim(0) as job, db.transaction():
        job.done()
        raise KeyError
    with queue.claim(0) as job:
        job.retry()
    with queue.claim(0) as job:
        job.done()
    assert (job.attempt, queue.counts()) == (3, (0, 0, 0, 0))
    with pytest.raises(LeaseLost, match="already ended"):
        job.done()


def test_a_lost_lease_is_raised_by_a_block_but_hides_no_other_error(db):
    queue = db.queue("q", lease=0)
    queue.put(1)
    with pytest.raises(LeaseLost), queue.claim(0):
        second = queue.claim(0)
    with pytest.raises(KeyError), second:
        queue.claim(0).extend(60)
        raise KeyError
    assert queue.counts() == (0, 0, 1, 0)


def test_a_job_that_cannot_be_decoded_fails_and_blocks_nothing(db, caplog):
    codec = dststore.Codec()
    point = codec.register(dataclasses.make_dataclass("Point", ["x"]))
    knowing, queue = db.with_codec(codec).queue("q"), db.queue("q")
    knowing.put(point(1))
    knowing.put("plain")
    assert queue.claim(0).value == "plain"
    [failed] = queue.failed()
    assert (failed.id, failed.attempt, "Point" in failed.error) == (1, 5, True)
    assert [message[:22] for message in caplog.messages] == ["job 1 of the queue 'q'"]
    queue.retry_failed()
    assert knowing.claim(0).value == point(1)


def test_the_queue_of_a_transaction_belongs_to_it(db):
    with db.transaction() as tx:
        queue = tx.queue("q")
        queue.put(1)
        queue.claim().done()
        assert queue.claim(0) is None
        with pytest.raises(dststore.Error, match="timeout=0"):
            queue.claim()
    with pytest.raises(dststore.ClosedError):
        queue.put(2)


def test_a_queue_survives_pickling_and_a_backup(db, tmp_path):
    queue = pickle.loads(pickle.dumps(db.queue("q", attempts=1)))
    queue.put("a")
    queue.put("b")
    queue.claim().retry()
    db.backup(tmp_path / "copy")
    with dststore.open(tmp_path / "copy") as copy:
        assert copy.queue("q").counts() == (1, 0, 0, 1)
        assert (copy.queue("q").put("c"), copy.tables()) == (3, [])


def test_queues_are_loaded_at_first_use():
    assert run_python("import dststore, sys; print('dststore.queue' in sys.modules)") == "False"


@pytest.mark.parametrize("ending", ["done", "retry"])
def test_a_job_whose_ending_was_rolled_back_in_its_block_is_given_back(db, ending):
    queue = db.queue("q")
    queue.put("order")
    with queue.claim(0) as job, pytest.raises(TypeError), db.transaction():
        getattr(job, ending)()
        db["result"] = object()
    assert queue.claim(0).attempt == 2


def test_a_lost_lease_is_told_once(db):
    queue = db.queue("q", lease=0)
    queue.put(1)
    with queue.claim(0) as job:
        queue.claim(0).done()
        with pytest.raises(dststore.LeaseLost):
            job.done()


def test_retry_keeps_the_exception_that_is_being_handled(db):
    queue = db.queue("q", attempts=1)
    queue.put(1)
    try:
        raise OSError("no route")
    except OSError:
        queue.claim(0).retry(5)
    assert queue.failed()[0].error == "OSError: no route"


def test_a_busy_lock_does_not_hide_the_error_of_a_block(db):
    db.queue("q").put(1)
    with dststore.open(db.path, timeout=0) as worker:
        job = worker.queue("q").claim(0)
        with db.transaction(), pytest.raises(ZeroDivisionError), job:
            raise ZeroDivisionError


def test_a_wait_for_the_lock_does_not_use_up_the_lease(db, clock):
    queue = db.queue("mail", lease=60, attempts=1)
    queue.put("letter")
    with ThreadPoolExecutor() as pool, db.transaction():
        claimed = pool.submit(queue.claim, 0)
        time.sleep(0.1)
        clock.now += 100
    job = claimed.result()
    clock.now += 59
    assert (clock.now, queue.counts()) == (1_000_000_159, (0, 0, 1, 0))
    job.done()


def test_handles_that_put_in_turns_give_out_each_id_once(db):
    first, second = db.queue("mail"), db.queue("mail")
    with pytest.raises(ZeroDivisionError), db.transaction():
        first.put(first.put("rolled back") / 0)
    ids = [queue.put("letter") for queue in (first, first, second, first, second, second)]
    assert ids == [first.claim(0).id for _ in ids] == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("overtaker", ["priority", "delay", "lease", "retry", "other worker"])
def test_a_run_of_claims_still_notices_a_job_that_comes_between(db, clock, overtaker):
    queue, other = db.queue("mail"), db.queue("mail", lease=5)
    for number in range(40):
        queue.put(number)
    held = other.claim(0) if overtaker in ("lease", "retry") else None
    taken = [queue.claim(0).value for _ in range(20)]
    expected = 0
    if overtaker == "retry":
        held.retry()
    elif overtaker == "other worker":
        expected = other.claim(0).value + 1
    elif overtaker != "lease":
        other.put(expected := "urgent", priority=1, delay=5 * (overtaker == "delay"))
    clock.now += 6 * (overtaker in ("delay", "lease"))
    assert queue.claim(0).value == expected
    assert queue.claim(0).value == taken[-1] + (3 if overtaker == "other worker" else 1)
