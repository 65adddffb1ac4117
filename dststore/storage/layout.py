"""The numbers of the file format. docs/format.md gives their meaning."""

MAGIC = b"\x89dststo\n"
FIRST_VERSION = 1  # A store keeps it until it uses something that came later.
VERSION = 2

# The first sector never changes.
VERSION_AT = 8
SEED_AT = 16
PREAMBLE_CRC_AT = 24

# The second holds the header's fields. What readers poll has a cache line apart from TAIL.
COMMITTED = 512
NOTICE = 520
TAIL = 576
SYNCED = 584
STATE = 592
IDENTITY = 600
DOUBT = 608
WANTED = 616
FAVOUR = 624
INSIDE = 632
# Those that have a checksum. The other three belong to the lock, and any value is safe in them.
FIELDS = (COMMITTED, NOTICE, TAIL, SYNCED, STATE, IDENTITY, DOUBT)

# The nodes' total as the writer has left them, as it was at a commit, and which commit that is.
RUNNING_TOTAL = 640
TOTAL = 648
TOTAL_SEAL = 656

# Hints for compaction, which no answer depends on. One that fails its checksum counts as 0.
GARBAGE = 664
CENSUS_START = 672
CENSUS_PLACE = 680
CENSUS_GARBAGE = 688
ORIGIN = 696

# Hints of the same kind for watchers: the file's first commit, and the one that it is a copy of.
ARRIVED_AT = 704
PARENT_END = 712
PARENT_CRC = 720

# In a compaction's draft alone: how it is getting on, and if it is parked, its bookmark's length.
ALLOWED_UNTIL = 872
EFFORT_DONE = 880
EFFORT_LEFT = 888
PARKED = 896

LOG_START = 1024
MAX_FILE_SIZE = 1 << 40

# STATE
CLEAN = 0
MARKING = 1
UNCLEAN = 2

# NOTICE
NO_NOTICE = 0
DRAFTING = 1
LEAVING = 2
ARRIVING = 3

# The name of the table that defines the field indexes. Theirs begin with it, and no text does.
DEFINITIONS = b"\xfd"
SETTINGS = b"\x71"  # How the keys of that table begin that hold the settings of another.
DICTIONARIES = b"\xfd\x01"
DICTIONARY = b"\x72"  # How the keys of that table begin.

# A compressed value
COMPRESSED = 0xC1  # Its first byte, which msgpack never uses.
FRAME_AT = 6
MOST_SHRINKING = 1024

# Kinds of record
PUT = 1
DELETE = 2
COMMIT = 3
IMAGE = 4
SLAB = 5
VOID = 6
TABLE = 7

# Sizes, and where each word lies in its record
COMMIT_SIZE = 32
COMMIT_ROOT = 8
COMMIT_NEXT_NODE = 16
COMMIT_DIGEST = 24  # In the low half. The high half counts the nodes left in the slab.
IMAGE_SIZE = 48
IMAGE_OF = 8
IMAGE_NODE = 16
VOID_START = 8
NODE_SIZE = 32
LONG_VALUE = 0x7FF
TAG_MASK = 0x7FFF
LINK_MASK = (1 << 35) - 1
TOTAL_MASK = (1 << 58) - 1

# An odd multiplier with well-mixed bits: 2**64 over the golden ratio.
MIXER = 0x9E3779B97F4A7C15
WORD_MASK = (1 << 64) - 1
HALF_MASK = (1 << 32) - 1
