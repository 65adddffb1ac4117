"""The manual's Flask application, with what only the tests need."""

import os
import sys

import bank
import fraud
import worker

app = bank.app
app.get("/worker")(worker.describe)
app.register_error_handler(fraud.Refused, lambda error: ("refused", 403))

if os.environ.get("WRITE_AT_IMPORT"):
    bank.db.incr("imports")


def transfer_in_time(receipt, **arguments):
    gevent = sys.modules["gevent"]
    try:
        with gevent.Timeout(fraud.patience(receipt)):
            return bank.transfer(receipt, **arguments)
    except gevent.Timeout:
        return "cancelled", 504


if "gevent" in sys.modules:
    app.view_functions["transfer"] = transfer_in_time
