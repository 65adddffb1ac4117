"""One store file, and the protocol by which its writers commit, roll back and sync.

Invariants:

1. All records before TAIL are whole, and COMMITTED is the end of a commit record at or before it.
   Only the holder of the lock appends, changes nodes, or sets a field other than DOUBT.
2. A node that a reader may see gets a before-image, inside TAIL, before it changes. So readers
   never see unfinished work, and whoever finds TAIL past COMMITTED can undo it.
3. Stamps never go back, and space that held a record or a reachable node is never reused.
4. While STATE on disk is CLEAN, the nodes on disk match the log. So it is changed, and synced,
   before the first node is, and set again only after a full sync with nothing written since.
5. The log is on disk up to SYNCED.
6. While STATE is not CLEAN, the nodes are trusted only if IDENTITY shows that the page cache
   which received them is still there.
7. After a failed sync the kernel may hold pages that it calls clean and never wrote. The handle
   writes no more, and DOUBT makes the next writer dirty every page again.
8. Each commit publishes the total of the nodes' shares, unless some writer since they were built
   did not. Nodes that add up to it are that commit's, whatever the header says.
"""

from __future__ import annotations

import mmap

from dststore import system
from dststore.errors import corrupt
from dststore.primitives.memory import Memory
from dststore.storage import layout
from dststore.storage.file import LONGEST_RANGE_SYNC, Medium
from dststore.storage.header import PREAMBLE_SIZE, Header, read_seed
from dststore.storage.layout import (
    COMMIT_DIGEST,
    COMMIT_NEXT_NODE,
    COMMIT_ROOT,
    COMMIT_SIZE,
    COMMITTED,
    DOUBT,
    HALF_MASK,
    IDENTITY,
    IMAGE,
    LINK_MASK,
    RUNNING_TOTAL,
    STATE,
    SYNCED,
    TAIL,
    TOTAL_MASK,
    UNCLEAN,
)
from dststore.storage.log import Log, Record
from dststore.storage.nodes import Nodes
from dststore.system.space import FOR_DRAFTS

_UNKNOWN = 0


class Volume:
    def __init__(self, medium: Medium, new_seed: int | None = None) -> None:
        """Open the store in `medium`, or with `new_seed`, start an empty log there."""
        self.medium = medium
        self.memory = Memory(medium)
        self.header = Header(self.memory)
        self.log = Log(medium, self.header)
        self.nodes = Nodes(self.log, layout.MAX_FILE_SIZE)
        self._pager = medium.pager
        self.identity = medium.identity()
        self.root = 0  # The node from which the tables are found.
        self._committed = _UNKNOWN  # The commit that `log`, `nodes` and `root` stand at, if any.
        self._sealed = _UNKNOWN  # The end of the last commit record that we appended.
        self._knows_total = True
        self._holes_filled = False
        self._missed_nodes_until = 0  # A sync that ended there may have missed another map's.
        self._failure: OSError | None = None
        if new_seed is not None:
            self.header.format(new_seed)
            self.restart(layout.LOG_START, 0)
        self.seed = read_seed(
            medium.path, self.memory.read(0, min(PREAMBLE_SIZE, self.memory.size))
        )

    def version(self) -> int:
        version: int = self.memory.load(layout.VERSION_AT)
        return version

    def set_version(self, version: int) -> None:
        """Only of a draft. Handles read the version once, so a new one takes a new file."""
        self.header.write_preamble(version, self.seed)

    def is_trusted(self) -> bool:
        """Whether the nodes can be used as they are."""
        return self._header_vouches() and not self._is_torn_copy()

    def _header_vouches(self) -> bool:
        """Invariants 4 and 6."""
        return self.header.get(STATE) == layout.CLEAN or self.header.get(IDENTITY) == self.identity

    def _is_torn_copy(self) -> bool:
        """Whether this was copied, header first, while being written: its log goes on past TAIL.

        A writer moves TAIL after each record, so its own file never has two past it.
        """
        tail = self.header.get(TAIL)
        first = self.log.parse(tail, self.memory.size)
        second = None if first is None else self.log.parse(first.end, self.memory.size)
        return second is not None and self.header.get(TAIL) == tail

    def distrust(self) -> None:
        """Make the header, on disk too, call for recovery. The caller holds the lock."""
        if self._header_vouches():
            self.header.set(IDENTITY, self.identity ^ 1)
            self.header.set(STATE, UNCLEAN)
            self._sync()

    def trust(self, committed: int, tail: int, total: int) -> None:
        """Vouch for nodes that add up to `total`. The next writer rolls back to `committed`."""
        self.header.set(TAIL, tail)
        self.header.set(COMMITTED, committed)
        self.memory.store(RUNNING_TOTAL, total)
        self.header.set(STATE, layout.MARKING)  # A copy's header may not be on disk yet.
        self.header.set(IDENTITY, self.identity)

    def fingerprint(self, committed: int) -> int:
        """A number that depends on every record up to there, or -1 if no commit ends there."""
        commit = self.log.parse(committed - COMMIT_SIZE, committed)
        return -1 if commit is None or commit.kind != layout.COMMIT else commit.crc

    def has_root(self, committed: int, root: int) -> bool:
        """Whether that commit's catalog is still this one, as it is until a rebuild."""
        return self.memory.load(committed - COMMIT_SIZE + COMMIT_ROOT) == root

    def root_at(self, committed: int) -> int:
        return self.log.word(self.log.read_commit(committed), COMMIT_ROOT) & LINK_MASK

    # Transactions. The caller holds the lock.

    def is_marked(self) -> bool:
        """Whether the header already says that the nodes may change, so `begin` need not sync."""
        header = self.header
        return (
            header.get(STATE) == UNCLEAN
            and header.get(IDENTITY) == self.identity
            and not header.get(DOUBT)
        )

    def begin(self) -> bool:
        """Get ready to write. Returns whether what this handle last wrote is still the latest."""
        header = self.header
        if not self.is_marked() or self._failure is not None or not self._holes_filled:
            self._prepare()
        is_current = header.get(COMMITTED) == self._committed == header.get(TAIL)
        if not is_current:
            self._catch_up()
        self.nodes.epoch = self._committed
        return is_current

    def savepoint(self) -> int:
        """Keep the nodes readable as they are now, and return the horizon that shows them so."""
        self.nodes.epoch = self.log.tail
        return self.log.tail

    def has_changes(self) -> bool:
        return self.log.tail != self._committed

    def seal(self, durable: bool) -> bool:
        """Append the commit record, unless the log ends with it already. Returns whether it did."""
        log = self.log
        if log.tail == self._committed or log.tail == self._sealed:
            return False
        nodes = self.nodes
        nodes_left = max(nodes.slab_end - nodes.next_free, 0)
        total = nodes.total if self._knows_total else -1
        log.append_commit(self.root, nodes.next_free, nodes_left, total)
        if durable:
            self._sync(self.header.get(SYNCED), log.tail)
            self.header.set(SYNCED, log.tail)
            self._sync(log.tail, log.tail)
        self._sealed = log.tail
        return True

    def publish(self) -> None:
        """Show readers what was sealed."""
        self.header.set(COMMITTED, self.log.tail)
        self._committed = self.log.tail

    def commit(self, durable: bool) -> None:
        if self.has_changes():
            self.seal(durable)
            self.publish()

    def abort(self, watched: int) -> None:
        """Undo all since the last commit. Goes by the header, as it may follow an interruption."""
        committed = self.header.get(COMMITTED)
        self._committed = _UNKNOWN
        if self.header.get(TAIL) != committed:
            self.roll_back(committed, self._digest_after(self.log.read_commit(committed)), watched)
            self.commit(self.header.get(SYNCED) > committed)  # Or power loss would bring it back.

    def roll_back(self, savepoint: int, digest: int, watched: int) -> None:
        """Undo all since `savepoint`, where the log's digest was `digest`."""
        log = self.log
        end = log.tail = self.header.get(TAIL)
        log.digest = digest
        if end < savepoint:
            raise corrupt(self.memory.path, "its log ends before its last commit")
        at = savepoint
        while at < end:
            record = log.read(at)
            log.digest = (log.digest + record.crc) & HALF_MASK
            if record.kind == IMAGE:
                self.nodes.undo(record, savepoint, watched)
            at = record.end
        if end > savepoint:
            log.append_void(savepoint)

    def restart(self, end: int, digest: int) -> None:
        """Go on from a log that ends at `end`, with no nodes: the caller builds them all anew."""
        self.log.tail = self.nodes.epoch = self._committed = end
        self.log.digest = digest
        self.nodes.next_free = self.nodes.slab_end = self.nodes.total = self.root = 0
        self._knows_total = True
        self.memory.store(layout.TOTAL_SEAL, 0)  # The running total is no longer that commit's.

    def _catch_up(self) -> None:
        self._committed = _UNKNOWN
        committed = self.header.get(COMMITTED)
        tail = self.header.get(TAIL)
        if tail > self.memory.size:
            self.medium.follow_growth(self.memory)
        self.memory.reach(0, tail)
        log = self.log
        commit = log.read_commit(committed)
        self.root = self.root_at(committed)
        self.nodes.total = log.node_total(commit)
        self._knows_total = self.nodes.total >= 0
        if tail == committed:
            log.tail = committed
            log.digest = self._digest_after(commit)
            self.nodes.next_free = log.word(commit, COMMIT_NEXT_NODE) & LINK_MASK
            self.nodes.slab_end = self.nodes.next_free + (log.word(commit, COMMIT_DIGEST) >> 32)
            self._committed = committed
        else:
            # A writer died. There is no telling how much of its slab it used, or who watched.
            self.nodes.next_free = self.nodes.slab_end = 0
            self._knows_total |= self._has_total_at(tail)  # It died in the sync of a commit.
            self.nodes.total = self.memory.load(RUNNING_TOTAL) & TOTAL_MASK
            self.abort(tail)

    def _has_total_at(self, end: int) -> bool:
        return self.fingerprint(end) >= 0 and self.log.node_total(self.log.read_commit(end)) >= 0

    def _digest_after(self, commit: Record) -> int:
        return ((self.log.word(commit, COMMIT_DIGEST) & HALF_MASK) + commit.crc) & HALF_MASK

    def _prepare(self) -> None:
        self.refuse_after_failure()
        header = self.header
        self.fill_holes()
        self.clear_doubt()
        self._pager.start_splitting(self.memory)
        if not self.is_marked():
            # MARKING tells the next writer that this one may have died before its sync.
            header.set(IDENTITY, self.identity)
            header.set(STATE, layout.MARKING)
            self._sync()
            header.set(STATE, UNCLEAN)

    def mark_as_draft(self) -> None:
        """Nobody uses a draft that the power has cut off, so its mark needs no sync."""
        self.header.set(IDENTITY, self.identity)
        self.header.set(STATE, UNCLEAN)
        self.log.quarters_to_spare = FOR_DRAFTS

    def commit_draft(self) -> None:
        """A draft's nodes change without a record, and only a commit notes which are taken."""
        self._committed = self._sealed = _UNKNOWN
        self.commit(False)

    def resume_draft(self) -> None:
        """As `begin`, but without before-images: a draft has no readers and is not rolled back."""
        self._catch_up()
        self.medium.adopt(self.memory, self.header.get(SYNCED), self.log.tail)
        self.nodes.epoch = layout.LOG_START
        self.log.quarters_to_spare = FOR_DRAFTS
        self._pager.read_freely(self.memory)

    def fill_holes(self) -> None:
        if not self._holes_filled:
            self.medium.fill_holes()
            self._holes_filled = True

    def clear_doubt(self) -> None:
        if not self.header.get(DOUBT):
            return
        for at in range(0, self.header.get(TAIL), mmap.PAGESIZE):
            self.memory.store(at, self.memory.load(at))
        self._sync()
        self.header.set(DOUBT, 0)

    # Syncing

    def sync(self) -> int:
        """Put every commit so far on disk, and return where they end. Needs no lock."""
        self.refuse_after_failure()
        committed = self.header.get(COMMITTED)
        if has_company := self.medium.has_unseen_stores():
            self._missed_nodes_until = max(self._missed_nodes_until, committed)
        if not system.SYNCS_OTHERS_STORES:
            self._adopt_records(committed)
        self._sync()
        if not has_company and committed >= self._missed_nodes_until:
            self._missed_nodes_until = 0
        self._pager.split(self.memory, 0)
        return committed

    def _adopt_records(self, end: int) -> None:
        """Unlike nodes, they never change, so this needs no lock."""
        self.memory.reach(0, end)
        self.medium.adopt(self.memory, 0, layout.LOG_START)
        record = self.log.parse(self.header.get(SYNCED), end)
        while record is not None:
            stop = record.value_at if record.kind == layout.SLAB else record.end
            self.medium.adopt(self.memory, record.at, stop)
            record = self.log.parse(record.end, end)

    def record_sync(self, synced: int) -> None:
        """Note in the header what `sync` returned. The caller holds the lock."""
        header = self.header
        if header.get(DOUBT):
            return
        header.set(SYNCED, max(synced, header.get(SYNCED)))
        is_whole = not self._missed_nodes_until and not self.medium.has_unseen_stores()
        if header.get(TAIL) == synced and is_whole:
            header.set(STATE, layout.CLEAN)

    def sync_draft(self) -> int:
        """As `sync`, and `sync_log` goes on from here. The draft stays unclean."""
        synced = self.sync()
        self.header.set(SYNCED, synced)
        return synced

    def sync_log(self, stop: int) -> None:
        """For a draft, whose nodes can be rebuilt: put the log on disk up to `stop`.

        A long range would be synced with every changed node of the file, so it goes in pieces,
        unless it holds all the nodes anyway.
        """
        synced = self.header.get(SYNCED)
        if stop > synced:
            step = LONGEST_RANGE_SYNC if synced > layout.LOG_START else stop
            for start in range(synced, stop, step):
                self._sync(start, min(start + step, stop))
            self.header.set(SYNCED, stop)

    def sync_header(self) -> None:
        self._sync(0, layout.LOG_START)

    def _sync(self, start: int = 0, stop: int = 0) -> None:
        """Sync a range, or else the whole file. An empty range announces more at that place."""
        try:
            if start < stop:
                self.medium.sync_range(self.memory, start, stop)
            elif stop:
                self.medium.expect_more_range_syncs(self.memory, stop)
            else:
                self.medium.sync(self.memory)
        except OSError as error:
            if error.errno is None:  # From a signal handler, such as a `TimeoutError`.
                raise
            self._failure = OSError(error.errno, error.strerror)
            self.header.set(DOUBT, 1)
            raise OSError(error.errno, error.strerror, self.memory.path) from None

    def has_failed(self) -> bool:
        return self._failure is not None

    def refuse_after_failure(self) -> None:
        failure = self._failure
        if failure is not None:
            cause = f"an earlier sync failed ({failure.strerror}); open the store again to write"
            raise OSError(failure.errno, cause, self.memory.path)

    def close(self) -> None:
        self.memory.close()
        self.medium.close()
