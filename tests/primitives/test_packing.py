"""The native packer and unpacker, held to their twin and so to the `msgpack` package."""

import mmap
import random
import types

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dststore
from dststore.codec import extensions, lowering, standard, values
from dststore.primitives import packing
from dststore.primitives.memory import Memory
from tests import strategies
from tests.children import PACKAGE
from tests.oracles import exactly

pytestmark = pytest.mark.skipif(not dststore.COMPILED, reason="needs the compiled build")

MALFORMED = (ValueError, TypeError, ArithmeticError, LookupError, dststore.CorruptError)


def from_source(module, **names):
    """The module's `.py` file, run with some of its imports replaced."""
    path = PACKAGE.parent.joinpath(*module.__name__.split(".")).with_suffix(".py")
    namespace = {"__name__": module.__name__}
    exec(compile(path.read_text(), path, "exec"), namespace)
    namespace.update(names)
    return types.SimpleNamespace(**namespace)


twin = from_source(packing)
twin_lowering = from_source(lowering, Buffer=twin.Buffer, extension=twin.extension)
CODEC = extensions.Extensions(dststore.Codec(keep_unknown=True))


def joined(packed):
    return packed if isinstance(packed, bytes) else b"".join(packed)


def twin_extension(code, payload):
    found = CODEC.read_extension(code, payload)
    return twin.Tag(found.build) if isinstance(found, packing.Tag) else found


def outcomes(data):
    mapping = mmap.mmap(-1, len(data) + 1)
    mapping.write(data)
    memory = Memory(types.SimpleNamespace(path="value", map=lambda: mapping))
    for unpack, hook in ((packing.unpack, CODEC.read_extension), (twin.unpack, twin_extension)):
        try:
            yield exactly(unpack(memory, 0, len(data), hook))
        except MALFORMED:
            yield "malformed"


LONG = st.sampled_from([b"x" * 32_767, b"x" * 32_768, b"y" * 70_000, "é" * 70_000, [0] * 66_000])


@settings(max_examples=300)
@given(strategies.values | st.tuples(LONG, strategies.values, LONG))
def test_both_give_the_same_bytes_and_the_same_value(value):
    assert standard.STANDARD  # Importing it turns on the short cut for dates.
    data = joined(values.Values(CODEC).encode(value))
    assert data == joined(twin.pack_lowered(twin_lowering.Lowering(CODEC).lower(value, 0)))
    assert data == joined(packing.pack_lowered(lowering.Lowering(CODEC).lower(value, 0)))
    assert list(outcomes(data)) == [exactly(value)] * 2


@settings(max_examples=200)
@given(strategies.values, st.integers())
def test_both_make_the_same_of_damaged_bytes(value, seed):
    rng, data = random.Random(seed), bytearray(joined(values.Values(CODEC).encode([value])))
    for _ in range(10):
        data[rng.randrange(len(data))] = rng.choice([rng.randrange(256), rng.randrange(0xC0, 0xE0)])
        native, reference = outcomes(bytes(data))
        # The package also knows timestamps, and a stray tag has no equal in the other twin.
        assert native == reference or "Tag" in str(reference) or "Timestamp" in str(reference)


def test_keys_that_share_a_place_in_the_cache_stay_apart(db):
    db["key"] = value = {f"a{middle}-z": middle for middle in range(100, 999)} | {"é": 0, "": 1}
    assert db["key"] == db["key"] == value


def test_a_decoder_may_move_the_map_under_the_unpacker(path):
    def grow(state):
        db[len(db)] = bytes(3 << 20)
        return state

    codec = dststore.Codec()
    codec.register(range, len, grow)
    with dststore.open(path, codec=codec) as db:
        db["key"] = [range(1), "text", range(2), (b"bytes", 1.5)]
        assert db["key"] == [1, "text", 2, (b"bytes", 1.5)]
        codec.register(range, len, lambda state: db.close())
        with pytest.raises(dststore.ClosedError):
            db["key"]
