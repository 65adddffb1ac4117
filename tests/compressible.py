"""Values that a dictionary helps with, and ways to see what compression has done to a file."""

import functools
import random
from unittest import mock

from dststore.storage import layout
from tests.damage import anatomy


@functools.cache
def _phrases(topic):
    rng = random.Random(topic)
    return [rng.randbytes(20).hex() for _ in range(6)]


def page(number, topic=0):
    """Pages on one topic share their phrases, which no page repeats."""
    phrases = random.Random(number).sample(_phrases(topic), 5)
    return {"id": number, "rank": number % 7, "text": " ".join(phrases)}


def pages(count, topic=0):
    return {number: page(number, topic) for number in range(count)}


def early_training():
    """A table of a few kilobytes then trains as a large one does."""
    sizes = {"_TRAINED_FROM": 9500, "_LEAST_BYTES_BETWEEN_TRAININGS": 0}
    return mock.patch.multiple("dststore.engine.compression", **sizes)


def dictionary_records(image):
    """Both copies of each dictionary in the log, even if it was rolled back."""
    puts = [record for record in anatomy.records(image) if record.kind == layout.PUT]
    return [record for record in puts if image[record.key_at] == layout.DICTIONARY[0]]


def dictionaries_in(path):
    return len(dictionary_records(path.read_bytes())) // 2
