"""Work done as another user, in a child."""

import logging.handlers
import os

import pytest

import dststore
from tests.platforms import IS_ROOT
from tests.sharing.actors import in_child

as_root = pytest.mark.skipif(not IS_ROOT, reason="only root can act as other users")


def as_user(user, groups, function, *arguments):
    def switch_and_call():
        os.setgroups(groups)
        os.setgid(user)
        os.setuid(user)
        return function(*arguments)

    return in_child(switch_and_call)


def compact(path):
    with dststore.open(path) as db:
        db.compact()


def warnings_of_churn(path):
    """Write enough garbage to call for a compaction."""
    handler = logging.handlers.BufferingHandler(100)
    logging.getLogger("dststore").addHandler(handler)
    try:
        with dststore.open(path) as db:
            for _ in range(50):
                db["churn"] = bytes(100_000)
            del db["churn"]
    finally:
        logging.getLogger("dststore").removeHandler(handler)
    return [record.getMessage() for record in handler.buffer]
