"""A reader that knows only docs/format.md. It must import nothing from dststore.

The page's formulas, offsets, codes and bit ranges are loaded from it, not repeated here.
"""

import datetime as dt
import functools
import hashlib
import itertools
import re
import zlib
from decimal import Decimal
from pathlib import Path
from types import SimpleNamespace
from uuid import UUID
from zoneinfo import ZoneInfo

import msgpack
import zstandard

PAGE = (Path(__file__).parent.parent / "docs/format.md").read_text(encoding="utf-8")


def table(section, nth=0):
    """The rows of a table of the page, as lists of cells."""
    text = PAGE.split(f"\n## {section}\n")[1].split("\n## ")[0]
    lines = re.findall(r"(?:^\|.*\n)+", text, re.MULTILINE)[nth].splitlines()[2:]
    return [[cell.strip().strip("`") for cell in line.split("|")[1:-1]] for line in lines]


def numbers(section, nth=0):
    return {name: int(number) for number, name, *_ in table(section, nth)}


def bit_ranges(section):
    return {
        name: [range(int(low), int(high) + 1) for low, high in re.findall(r"(\d+)-(\d+)", bits)]
        for bits, name, _ in table(section)
    }


OFFSETS = numbers("Header")
KINDS = numbers("Records", 1)
INDEXES = numbers("Indexes")
RECORD_BITS = bit_ranges("Records")
NODE_BITS = bit_ranges("Nodes")
FLIPPED_BIT = int(re.search(r"bit (\d+) flipped", PAGE)[1])
MAGIC = bytes.fromhex(table("Header")[0][2].split("`")[1])

COMPRESSED, FRAME_AT, MOST_SHRINKING = (
    int(re.search(rf"(\d+) \(`{name}`\)", PAGE)[1])
    for name in ("COMPRESSED", "FRAME_AT", "MOST_SHRINKING")
)
DEFINITIONS, SETTINGS, DICTIONARIES, DICTIONARY = (
    bytes.fromhex(re.search(rf"`(\w+)`\s\(`{name}`\)", PAGE)[1])
    for name in ("DEFINITIONS", "SETTINGS", "DICTIONARIES", "DICTIONARY")
)

formulas = SimpleNamespace()
exec(PAGE.split("```python\n")[1].split("```")[0], vars(formulas))


def unpack(number, layout):
    fields = dict.fromkeys(layout, 0)
    for name, ranges in layout.items():
        for bits in reversed(ranges):
            fields[name] = fields[name] << len(bits) | (number >> bits.start) % 2 ** len(bits)
    return SimpleNamespace(**fields)


def integer(data):
    return int.from_bytes(data, "little")


def aligned(offset, unit=8):
    return offset + -offset % unit


class Reader:
    def __init__(self, path, horizon=None):
        """Read the last commit, or the one that ends at `horizon`."""
        self.data = path.read_bytes()
        assert self.data.startswith(MAGIC)
        assert self.word(OFFSETS["PREAMBLE_CRC_AT"]) == zlib.crc32(self.data[:24])
        self.version = self.word(OFFSETS["VERSION_AT"])
        self.seed = self.word(OFFSETS["SEED_AT"])
        self.horizon = horizon or self.field("COMMITTED")
        self.log = self._read_log()
        self.node = functools.cache(self._read_node)
        self.hash = functools.cache(functools.partial(formulas.keyed_hash, seed=self.seed))

    def word(self, at):
        return integer(self.data[at : at + 8])

    def field(self, name):
        word = self.word(OFFSETS[name])
        assert word == formulas.sealed(OFFSETS[name], word >> 24)
        return word >> 24

    # The log

    def _read_log(self):
        log = {}
        at, digest = OFFSETS["LOG_START"], 0
        while at < self.field("TAIL"):
            record = log[at] = self._read_record(at)
            if record.kind == KINDS["COMMIT"]:
                assert integer(record.value[16:20]) == digest
            at, digest = record.end, (digest + record.crc) % 2**32
        assert at == self.field("TAIL")
        return log

    def _read_record(self, at):
        record = unpack(self.word(at), RECORD_BITS)
        is_long = record.value_length == 2047
        offsets = itertools.count(at + 8, 8)
        sizes, record.table, record.expiry = (
            self.word(next(offsets)) if is_there else 0
            for is_there in (is_long, record.has_table, record.has_expiry)
        )
        key_at = next(offsets)
        value_at = key_at + record.key_length
        record.key = self.data[key_at:value_at]
        if is_long:
            value_at, record.value_length = aligned(value_at), sizes >> 32
        record.value = self.data[value_at : value_at + record.value_length]
        record.at, record.end = at, aligned(value_at + record.value_length)
        checked = self.data[at + 8 : value_at if is_long else record.end]
        assert record.crc == formulas.record_crc(at, self.word(at), checked)
        if is_long:
            is_slab = record.kind == KINDS["SLAB"]
            assert sizes % 2**32 == (0 if is_slab else zlib.crc32(record.value))
        return record

    def of_kind(self, kind):
        return [record for record in self.log.values() if record.kind == KINDS[kind]]

    def replay(self):
        """For each table's name, the record of each key, by the log alone."""
        kept = []
        for record in self.log.values():
            while record.kind == KINDS["VOID"] and kept[-1].at >= integer(record.value):
                kept.pop()
            kept.append(record)
        tables = {}
        for record in kept:
            if record.at >= self.horizon:
                break
            name = self.log[record.table].key if record.table else b""
            if record.kind == KINDS["PUT"]:
                tables[name][record.key] = record
            elif record.kind == KINDS["DELETE"]:
                del tables[name][record.key]
            elif record.kind == KINDS["TABLE"]:
                tables[record.key] = {}
                if record.value == b"\0":
                    del tables[record.key]
        return tables

    # Compressed values

    def encoded_value(self, record):
        if record.value[0] != COMPRESSED:
            return record.value
        at, frame = integer(record.value[1:FRAME_AT]), record.value[FRAME_AT:]
        dictionary = zstandard.ZstdCompressionDict(self.dictionary(at)) if at else None
        data = zstandard.ZstdDecompressor(dictionary).decompress(zstandard.FRAME_HEADER + frame)
        assert len(data) <= MOST_SHRINKING * len(frame)
        return data

    def dictionary(self, at):
        first = self.log[at]
        digest = int.from_bytes(hashlib.sha256(first.value).digest()[:7], "big") | 1
        for number, copy in enumerate([first, self.log[first.end]]):
            assert (self.log[copy.table].key, copy.value) == (DICTIONARIES, first.value)
            assert copy.key == DICTIONARY + digest.to_bytes(8, "big") + bytes([number])
        return zstandard.decompress(first.value)

    # Nodes

    def _read_node(self, number):
        data = self.data[32 * number : 32 * number + 32]
        while 8 * (node := unpack(integer(data), NODE_BITS)).stamp >= self.horizon:
            image = self.log[8 * node.stamp]
            assert (image.kind, integer(image.value[:8])) == (KINDS["IMAGE"], 32 * number)
            data = (integer(image.value[8:]) ^ (1 << FLIPPED_BIT)).to_bytes(32, "little")
        words = (integer(data[at : at + 8]) for at in (0, 8, 16))
        assert node.checksum == formulas.node_checksum(number, *words, node.stamp)
        node.links = (node.link0, node.link1, node.link2, node.link3)
        node.record = self.log.get(8 * node.entry)
        return node

    def path(self, number, sides):
        """The nodes from `number` down, taking each of `sides` in turn."""
        for side in itertools.chain(sides, [0]):
            if not number:
                return
            node = self.node(number)
            yield node
            number = node.links[side]

    def in_order(self, number):
        """The nodes of a binary tree."""
        if not number:
            return []
        node = self.node(number)
        return [*self.in_order(node.link0), node, *self.in_order(node.link1)]

    def catalog_root(self):
        (commit,) = (record for record in self.of_kind("COMMIT") if record.end == self.horizon)
        return integer(commit.value[:8])

    def descriptor(self, name):
        sides = (self.hash(name) >> bit & 1 for bit in itertools.count())
        return next(n for n in self.path(self.catalog_root(), sides) if n.record.key == name)

    def deadline(self, descriptor, record):
        sides = map(int, f"{formulas.mix(record.at):064b}")
        node = next(n for n in self.path(descriptor.link3, sides) if n.record is record)
        return expiry(node)

    # Indexes

    def find(self, descriptor, key):
        anchor = self.node(descriptor.link2)
        if descriptor.tag == INDEXES["tst"]:
            return self._find_in_trie(anchor.link0, key)
        bits = [int(bit) for byte in key for bit in f"{byte:08b}"]
        if descriptor.tag == INDEXES["dst"]:
            path = self._hashed_path(anchor, self.hash(key))
        elif descriptor.tag == INDEXES["sorted"]:
            path = self.path(anchor.link0, itertools.chain(bits, itertools.repeat(0)))
        else:
            from_left = descriptor.tag == INDEXES["dst-msb"]
            path = self.path(anchor.link0, bits if from_left else reversed(bits))
        for node in path:
            if node.entry and node.record.key == key:
                assert node.tag == self.hash(key) % 2**15
                return node.record
        return None

    def _hashed_path(self, anchor, code):
        start, used = anchor.link0, 0
        if anchor.tag:
            used = anchor.tag - 1
            slot = code >> 64 - 2 * used
            if slot < anchor.link2:
                start += slot
            else:
                start, used = anchor.link3 + slot // 4, used - 1
        return self.path(start, (code >> 62 - 2 * (n % 32) & 3 for n in itertools.count(used)))

    def _find_in_trie(self, number, key):
        at = 0
        while number:
            node = self.node(number)
            if key[at] != node.tag % 256:
                number = node.link0 if key[at] < node.tag % 256 else node.link2
            elif node.link3 < len(key):
                number, at = node.link1, node.link3
            else:
                return node.record if node.tag >> 8 & 1 and node.record.key == key else None
        return None


def expiry(deadline):
    return deadline.link3 << 35 | deadline.link2


# Keys and values


def text(data):
    return data.decode("utf-8", "surrogatepass")


def decode_key(data):
    if data[0] in (0x30, 0x40):
        return data[1:] if data[0] == 0x30 else text(data[1:])
    return _next_item(iter(data[1:] + b"\0"), data[0])


def _next_item(stream, first):
    until_zero = iter(stream.__next__, 0)
    if first == 0x50:
        return tuple(_next_item(stream, byte) for byte in until_zero)
    if first in (0x30, 0x40):
        body = bytes(next(stream) - 1 if byte == 1 else byte for byte in until_zero)
        return decode_key(bytes([first]) + body)
    sign, flip = (-1, 0xFF) if first < 0x20 else (1, 0)

    def take(length):
        return int.from_bytes(bytes(next(stream) ^ flip for _ in range(length)), "big")

    length = abs(first - 0x20)
    return sign * take(take(2) if length == 9 else length)


def _time(hour, minute, second, microsecond, fold, offset=None, name=None, key=None):
    zone = None
    if key is not None:
        zone = ZoneInfo(key)
    elif offset is not None:
        zone = dt.timezone(dt.timedelta(microseconds=offset), *([] if name is None else [name]))
    return dt.time(hour, minute, second, microsecond, zone, fold=fold)


_BUILDERS = {
    "tuple": tuple,
    "set": set,
    "frozenset": frozenset,
    "datetime": lambda items: dt.datetime.combine(dt.date(*items[:3]), _time(*items[3:])),
    "date": lambda items: dt.date(*items),
    "time": lambda items: _time(*items),
    "timedelta": lambda items: dt.timedelta(*items),
    "Decimal": lambda items: Decimal(*items),
    "UUID": lambda items: UUID(bytes=items[0]),
}
TYPES = {
    int(code): name.strip("`")
    for codes, names, _ in table("Values")
    for code, name in zip(codes.split(", "), names.split(", "), strict=False)
}


def decode_value(data):
    """A codec's type comes back as a pair of its name and its state."""
    return msgpack.unpackb(
        data,
        strict_map_key=False,
        unicode_errors="surrogatepass",
        ext_hook=_extension,
        list_hook=_array,
    )


def _extension(code, data):
    return msgpack.ExtType(code, data) if code else int.from_bytes(data, "big", signed=True)


def _array(items):
    if not items or not isinstance(items[0], msgpack.ExtType):
        return items
    head, *rest = items
    if TYPES[head.code] == "a codec's":
        return (text(head.data), *rest)
    assert head.data == b""
    return _BUILDERS[TYPES[head.code]](rest)
