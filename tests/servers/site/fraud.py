"""What the manual's applications call in mid-transaction. A receipt's first word is its fate."""

import asyncio
import os
import signal
import time


class Refused(Exception):
    pass


def fate(receipt):
    return receipt.partition("-")[0]


def review(receipt):
    time.sleep(0.001)  # Under gevent, other requests run meanwhile.
    match fate(receipt):
        case "raises":
            raise Refused
        case "dies":
            os.kill(os.getpid(), signal.SIGKILL)
        case "stalls":
            import gevent  # Not at the top, as the other servers must run without it.

            with gevent.Timeout(0.001):
                time.sleep(3600)


async def review_async(receipt):
    await asyncio.sleep(0.001)
    loop, task = asyncio.get_running_loop(), asyncio.current_task()
    match fate(receipt):
        case "raises":
            raise Refused
        case "stalls":
            loop.call_later(0.001, task.cancel)
            await asyncio.sleep(3600)
        case "late":
            loop.call_soon(task.cancel)  # Lands in the commit, if that awaits.


def patience(receipt):
    """A hurried request's timeout, spread so as to end some in the queue and some in the block."""
    return int(receipt.partition("-")[2]) % 23 / 1000 if fate(receipt) == "hurried" else None
