"""The byte primitives. In the compiled build, the native ones are also held to their twin."""

import collections
import importlib.util
import itertools
import mmap
import random
import threading
import time
import types
import zlib

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dststore
from tests.children import PACKAGE, run_python
from tests.sharing.actors import PATIENCE, Thread

SIZE = 4096
NOISE = random.Random(0).randbytes(3 << 20)
WORDS = [0, 1, (1 << 63) - 1, 1 << 63, (1 << 64) - 1, 0x0102030405060708]

needs_both = pytest.mark.skipif(not dststore.COMPILED, reason="needs the compiled build")


def source_twin(name):
    spec = importlib.util.spec_from_file_location(name, PACKAGE / "primitives" / f"{name}.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def all_primitives(load):
    modules = map(load, ["memory", "process", "strings"])
    return types.SimpleNamespace(**collections.ChainMap(*map(vars, modules)))


twin = all_primitives(source_twin)
in_use = all_primitives(lambda name: importlib.import_module(f"dststore.primitives.{name}"))


class Source:
    path = "noise.db"

    def __init__(self, size):
        self.resize(size)

    def resize(self, size):
        self.mapping = mmap.mmap(-1, size)
        self.mapping[:] = NOISE[:size]

    def map(self):
        return self.mapping


@pytest.fixture
def memory():
    return in_use.Memory(Source(SIZE))


def test_crc_is_zlibs_at_every_length_and_alignment():
    memory = in_use.Memory(Source(len(NOISE)))
    for length in [*range(300), 1000, 4096, *range(153_599, 173_000, 641), (2 << 20) + 5]:
        for at, seed in [(0, 0), (1, 1), (8, 0xFFFFFFFF), (length % 64, 0x9E3779B9)]:
            assert memory.crc(at, length, seed) == zlib.crc32(NOISE[at : at + length], seed)


def test_crc_of_megabytes_is_zlibs_whatever_is_left_after_the_quarters():
    memory = in_use.Memory(Source(len(NOISE)))
    for length in range((1 << 20) - 2, (1 << 20) + 130):
        at, seed = length % 61, length * 0x9E3779B9 % 2**32
        assert memory.crc(at, length, seed) == zlib.crc32(NOISE[at : at + length], seed)


def test_words_are_little_endian(memory):
    for word in WORDS:
        memory.store(SIZE - 8, word)
        assert memory.read(SIZE - 8, 8) == word.to_bytes(8, "little")
        assert (memory.load(SIZE - 8), memory.byte(SIZE - 1)) == (word, word >> 56)


def test_a_block_is_four_words(memory):
    stored, loaded = WORDS[2:], [0] * 4
    memory.store_block(64, stored)
    memory.load_block(64, loaded)
    assert [memory.load(at) for at in range(64, 96, 8)] == WORDS[2:]
    assert loaded == WORDS[2:]


def test_mismatch_finds_the_first_difference_in_its_range(memory):
    for place in range(40):
        data = bytearray(NOISE[3:43])
        data[place] ^= 0x80
        for start in range(0, 41, 3):
            for stop in range(start, 41):
                expected = place if start <= place < stop else stop
                assert memory.mismatch(3, bytes(data), start, stop) == expected
    for start, stop in [(-1, 1), (2, 1), (0, 4)]:
        with pytest.raises(dststore.CorruptError):
            memory.mismatch(0, b"abc", start, stop)


@pytest.mark.parametrize("text", ["", "a\0b", "\x80", "日本", "😀", "\ud83d\ude00"], ids=ascii)
def test_text_is_utf8_with_surrogates(memory, text):
    encoded = text.encode("utf-8", "surrogatepass")
    assert in_use.tagged_text(0xFE, text) == b"\xfe" + encoded
    memory.write(5, encoded)
    assert memory.text(5, len(encoded)) == text


def assert_decoded_as_by_python(memory, data):
    memory.write(3, data + b"\x80\x80\x80")  # They would complete a character that is cut short.
    try:
        expected = data.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        with pytest.raises(dststore.CorruptError):
            memory.text(3, len(data))
    else:
        assert memory.text(3, len(data)) == expected  # One that is too wide is unequal.


EDGES = b"\x00\x7f\x80\x8f\x90\x9f\xa0\xbf\xc0\xc1\xc2\xc3\xc4\xdf\xe0\xed\xef\xf0\xf4\xf5\xff"
ASCII_RUNS = st.integers(0, 100).map(lambda length: bytes(range(length)))
CHARACTERS = st.sampled_from([0xFF, 0xFFFF, 0x10FFFF]).flatmap(
    lambda top: st.integers(0x80, top).map(lambda code: chr(code).encode("utf-8", "surrogatepass"))
)
ODD_BYTES = st.lists(st.sampled_from(EDGES), max_size=4).map(bytes)


@given(
    st.lists(ASCII_RUNS | CHARACTERS, max_size=12),
    ODD_BYTES,
    st.integers(0, 12),
    st.sampled_from([0, 2000]),
)
def test_text_is_as_strict_as_pythons_decoder(parts, odd, place, padding):
    memory = in_use.Memory(Source(SIZE))
    parts.insert(place // 2, b"-" * padding)  # Text with little ASCII is left to Python.
    assert_decoded_as_by_python(memory, b"".join(parts))
    assert_decoded_as_by_python(memory, b"".join([*parts[:place], odd, *parts[place:]]))


@needs_both
def test_text_is_as_strict_at_every_edge_of_utf8(memory):
    endings = [b"", b"\x80", b"\xbf\xbf", b"\x80a", b"a\x80", b"\xc2\x80"]
    for count, (first, second, rest) in enumerate(itertools.product(range(256), EDGES, endings)):
        odd = bytes([first, second]) + rest
        assert_decoded_as_by_python(memory, b"a" * (count % 71) + odd + b"z" * (count % 5 * 17))


def test_prefixed_is_big_endian():
    for length in range(9):
        head = bytes(range(0xF0, 0xF0 + length))
        assert in_use.prefixed(int.from_bytes(head, "big"), length, b"\0z") == head + b"\0z"


ACCESSES = {
    "load": lambda memory, at: memory.load(at),
    "store": lambda memory, at: memory.store(at, 1),
    "load_block": lambda memory, at: memory.load_block(at, [0] * 4),
    "store_block": lambda memory, at: memory.store_block(at, [1] * 4),
    "byte": lambda memory, at: memory.byte(at),
    "read": lambda memory, at: memory.read(at, 1),
    "text": lambda memory, at: memory.text(at, 1),
    "write": lambda memory, at: memory.write(at, b"x"),
    "crc": lambda memory, at: memory.crc(at, 1, 0),
    "mismatch": lambda memory, at: memory.mismatch(at, b"x", 0, 1),
}


@pytest.mark.parametrize("access", ACCESSES.values(), ids=ACCESSES)
def test_every_access_is_checked(memory, access):
    for at in (-8, SIZE, 1 << 62):
        with pytest.raises(dststore.CorruptError, match=r"noise\.db"):
            access(memory, at)
    memory.close()
    with pytest.raises(dststore.ClosedError):
        access(memory, 0)


@pytest.mark.parametrize("name", ["load", "store", "load_block", "store_block"])
def test_an_unaligned_word_is_refused(memory, name):
    """On ARM64, touching it would be a SIGBUS."""
    for at in range(9, 16):
        with pytest.raises(dststore.CorruptError, match=rf"noise\.db.* byte {at}, where no word"):
            ACCESSES[name](memory, at)
    assert memory.read(0, SIZE) == NOISE[:SIZE]


def test_a_range_must_lie_wholly_inside(memory):
    assert memory.read(0, SIZE) + memory.read(SIZE, 0) == NOISE[:SIZE]
    for at, length in [(1, SIZE), (SIZE + 1, 0), (8, -1), (1 << 62, 1 << 61)]:
        with pytest.raises(dststore.CorruptError):
            memory.read(at, length)


def test_memory_follows_a_file_that_has_grown():
    source = Source(SIZE)
    memory = in_use.Memory(source)
    source.resize(2 * SIZE)
    assert memory.read(SIZE - 4, 8) == NOISE[SIZE - 4 : SIZE + 4]


@pytest.mark.parametrize("failure", [None, OSError, ValueError])
def test_memory_may_be_closed_while_it_follows_the_file(failure):
    """By another thread. The descriptor is then closed, or already that of some other file."""
    source = Source(SIZE)
    memory = in_use.Memory(source)

    def map_too_late():
        memory.close()
        if failure:
            raise failure
        return mmap.mmap(-1, 2 * SIZE)

    source.map = map_too_late
    with pytest.raises(dststore.ClosedError):
        memory.read(SIZE, 8)


def test_open_memory_passes_on_a_failure_to_map():
    source = Source(SIZE)
    memory = in_use.Memory(source)
    source.map = lambda: mmap.mmap(-1, 0)
    with pytest.raises(OSError):
        memory.read(SIZE, 8)
    assert memory.read(0, SIZE) == NOISE[:SIZE]


def test_words_is_a_stack_and_an_array():
    words = in_use.Words()
    numbers = [-(1 << 63), (1 << 63) - 1, *range(-1, 500)]
    for number in numbers:
        words.push(number)
    assert [words.at(place) for place in range(words.count)] == numbers
    assert [words.pop() for _ in numbers] == numbers[::-1]
    with pytest.raises(IndexError):
        words.pop()
    words.put(5000, 7)
    assert (words.count, words.at(5000)) == (5001, 7)
    with pytest.raises(IndexError):
        words.at(-1)
    words.clear()
    with pytest.raises(IndexError):
        words.at(0)


def test_the_hash_depends_on_the_seed_the_length_and_every_byte():
    keys = [bytes(length) for length in range(40)]
    keys += [bytes(place) + b"\1" + bytes(39 - place) for place in range(40)]
    seeds = [random.Random(number).getrandbits(64) for number in range(20)]
    hashes = {in_use.keyed_hash(key, seed) for key in keys for seed in seeds}
    assert len(hashes) == len(keys) * len(seeds)


def test_thread_id_is_pythons():
    assert in_use.thread_id() == threading.get_ident()


def test_a_latch_has_one_holder_at_a_time():
    latch, first, second = in_use.Latch(), [], []  # Equal, but not the same.
    assert (latch.is_held_by(first), latch.thread()) == (False, 0)
    assert latch.take(first)
    assert (latch.take(second), latch.take(first)) == (False, False)
    assert (latch.is_held_by(first), latch.is_held_by(second)) == (True, False)
    latch.release()
    assert (latch.is_held_by(first), latch.thread()) == (False, 0)
    assert latch.take(second)


def test_a_latch_knows_the_thread_that_took_it_and_any_may_release_it():
    latch = in_use.Latch()
    with Thread(lambda: (latch.take("theirs"), threading.get_ident())) as other:
        was_taken, taker = other.result()
    assert (was_taken, latch.take("ours"), latch.thread()) == (True, False, taker)
    latch.release()
    assert (latch.take("ours"), latch.thread()) == (True, threading.get_ident())


def test_of_threads_that_race_for_a_latch_one_wins():
    latches = [in_use.Latch() for _ in range(20_000)]
    start = threading.Barrier(2, timeout=PATIENCE)

    def race(name):
        start.wait()
        return [latch.take(name) for latch in latches]

    with Thread(race, "left") as left, Thread(race, "right") as right:
        for latch, left_won, right_won in zip(latches, left.result(), right.result(), strict=True):
            assert left_won != right_won
            assert latch.is_held_by("left" if left_won else "right")


# These run in a new interpreter: a fork from C is safe only where there is one thread.
FORKS = pytest.mark.parametrize("fork", ["os.fork", "ctypes.PyDLL(None).fork"])


@FORKS
def test_process_id_changes_in_each_child_and_not_in_its_parent(fork):
    program = f"""
        import ctypes, os
        from dststore.primitives.process import process_id

        for generation in range(3):
            print(process_id(), flush=True)
            if child := {fork}():
                os.waitpid(child, 0)
                print(process_id(), flush=True)
                break
        os._exit(0)
    """
    numbers = run_python(program).split()
    assert len(set(numbers)) == 3
    assert numbers[:3] == numbers[:2:-1]


@needs_both
@FORKS
def test_a_child_finds_just_the_marked_descriptors_disarmed(path, fork):
    program = f"""
        import ctypes, os, sys
        from dststore.primitives.process import disarm_at_fork

        def report():
            contents = [os.pread(fd, 4, 0) for fd in fds]
            print(*contents, any(map(os.get_inheritable, fds)), flush=True)

        def report_from_a_child(then=lambda: None):
            if not (child := {fork}()):
                report()
                then()
                os._exit(0)
            os.waitpid(child, 0)

        def reuse_the_number():
            os.dup2(untouched, marked, inheritable=False)
            report_from_a_child()

        fds = marked, unmarked, untouched = [os.open(sys.argv[1], os.O_RDONLY) for _ in range(3)]
        for fd in (marked, unmarked, -1, 1 << 40):
            disarm_at_fork(fd, True)
        disarm_at_fork(unmarked, False)
        report_from_a_child(then=reuse_the_number)
        report()
    """
    path.write_bytes(b"file")
    child, grandchild, parent = run_python(program, path).splitlines()
    assert child == "b'' b'file' b'file' False"
    assert grandchild == parent == "b'file' b'file' b'file' False"


def test_ticks_are_milliseconds():
    """The bounds come from another clock, so they hold however slow the machine is."""
    coarseness = 25
    earliest, first, started = time.monotonic(), in_use.ticks(), time.monotonic()
    time.sleep(0.1)
    ended, last, latest = time.monotonic(), in_use.ticks(), time.monotonic()
    assert (ended - started) * 1000 - coarseness <= last - first
    assert last - first <= (latest - earliest) * 1000 + coarseness


@needs_both
def test_the_native_hash_is_the_twins():
    for length in [*range(100), 65_535]:
        for data in (NOISE[length : 2 * length], bytes(length), b"\xff" * length):
            for seed in WORDS:
                assert in_use.keyed_hash(data, seed) == twin.keyed_hash(data, seed)


@needs_both
def test_the_native_module_has_every_name_of_the_twin():
    assert (in_use.COMPILED, twin.COMPILED) == (True, False)
    for name, item in vars(twin).items():
        if getattr(item, "__module__", "") == "twin" and name[0] != "_" and name != "Source":
            public = {part for part in vars(item) if part[0] != "_"}
            # An inline method is reached through a wrapper, whose name has an underscore.
            assert public <= {part.lstrip("_") for part in dir(getattr(in_use, name))}, name


def test_sums_of_every_length_and_alignment_match_zlib_also_while_copying():
    source, target = in_use.Memory(Source(40_000)), in_use.Memory(Source(40_000))
    for length in [*range(600), 1023, 1024, 6143, 6144, 6145, 12_289, 30_001]:
        at = length % 67
        data = NOISE[at : at + length]
        expected = zlib.crc32(data, length)
        assert source.crc(at, length, length) == expected
        assert source.read_summed(at, length, length, expected) == data
        assert source.read_summed(at, length, length, expected ^ 1) is None
        after = target.read(3 + length, 64)
        assert target.write_summed(3, memoryview(data), length) == expected
        assert target.read(3, length + 64) == data + after


@pytest.mark.parametrize("count", [0, 1, 20, 3000])
def test_spans_are_sorted_by_their_bytes_and_equal_ones_keep_their_order(count):
    rng, source = random.Random(count), Source(SIZE)
    source.mapping[:] = (
        bytes(rng.choices(b"\0\0\0\0\0\0\0\1\xff", k=SIZE // 2)) + NOISE[: SIZE // 2]
    )
    memory, spans = in_use.Memory(source), in_use.Words()
    places = [(rng.randrange(SIZE - 40), rng.randrange(40)) for _ in range(count)]
    for at, length in places:
        spans.push(3 << 56 | at << 16 | length)
    memory.sort_spans(spans)
    places.sort(key=lambda place: memory.read(*place))
    assert [spans.at(n) for n in range(count)] == [3 << 56 | at << 16 | n for at, n in places]
    spans.push(SIZE << 16 | 1)
    with pytest.raises(dststore.CorruptError):
        memory.sort_spans(spans)


@pytest.mark.parametrize("count", [0, 1, 24, 25, 511, 512, 20_000])
@pytest.mark.parametrize("bits", [1, 9, 37, 63])
def test_words_sort_as_a_list_does(count, bits):
    choose = random.Random(count + bits)
    numbers = [choose.getrandbits(bits) >> choose.randrange(bits) for _ in range(count)]
    words = in_use.Words()
    for number in [*numbers, 0]:
        words.push(number)
    words.pop()
    words.sort()
    assert list(map(words.at, range(count))) == sorted(numbers)
