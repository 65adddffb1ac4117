"""The manual's FastAPI application, with timeouts and `def` dependencies added."""

import asyncio
from typing import Annotated

import async_bank
import fraud
import worker
from fastapi import Depends, HTTPException, Response

import dststore

app = async_bank.app
app.get("/worker")(worker.describe)
app.add_exception_handler(fraud.Refused, lambda request, error: Response("refused", 403))


async def in_time(endpoint, receipt, *arguments):
    """Not `wait_for`, which from Python 3.12 can report a timeout for a task that has finished."""
    task = asyncio.create_task(endpoint(receipt, *arguments))
    if (patience := fraud.patience(receipt)) is not None:
        asyncio.get_running_loop().call_later(patience, task.cancel)
    try:
        await task
    except asyncio.CancelledError:
        raise HTTPException(504) from None


@app.post("/timed-transfer/{receipt}/{source}/{target}/{amount}")
async def timed_transfer(receipt: str, source: str, target: str, amount: int):
    await in_time(async_bank.transfer, receipt, source, target, amount)


@app.post("/timed-order/{receipt}")
async def timed_order(receipt: str):
    await in_time(async_bank.order, receipt)


def transaction():
    with async_bank.db.transaction() as tx:  # Begins in one pool thread, and may end in another.
        yield tx


Transaction = Annotated[dststore.Table, Depends(transaction, scope="function")]


@app.post("/pay-in-thread/{receipt}/{source}/{target}/{amount}")
def pay_in_thread(receipt: str, source: str, target: str, amount: int, tx: Transaction):
    async_bank.pay(receipt, source, target, amount, tx)


@app.post("/pay-on-loop/{receipt}/{source}/{target}/{amount}")
async def pay_on_loop(receipt: str, source: str, target: str, amount: int, tx: Transaction):
    async_bank.pay(receipt, source, target, amount, tx)
