"""Queues of jobs that commit together with the data. A job may run twice, but is never lost.

This package uses only dststore's public interface.
"""

from dststore.queue.job import FailedJob, Job
from dststore.queue.ledger import Counts, queue_in, queue_names
from dststore.queue.queue import Queue

__all__ = ["Counts", "FailedJob", "Job", "Queue", "queue_in", "queue_names"]
