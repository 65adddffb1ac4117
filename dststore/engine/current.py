"""Keeps to the file that a path names, as compaction puts new ones in its place."""

from __future__ import annotations

import weakref

from dststore.engine.opened import Opened
from dststore.engine.opening import open_file
from dststore.engine.view import View, committed_view
from dststore.errors import closed
from dststore.index.kinds import DEFAULT_INDEX_CODE
from dststore.primitives import Memory
from dststore.storage.descriptor import Descriptor
from dststore.storage.layout import COMMITTED, LEAVING, NOTICE


class CurrentFile:
    """Any thread may call any method, with no lock."""

    def __init__(self, path: str, writable: bool, timeout: float, index_code: int) -> None:
        """`index_code` is for a file that is empty."""
        self.path = path
        self.writable = writable
        self.timeout = timeout
        self.is_closed = False
        self.opened = open_file(path, writable, timeout, index_code, False)
        self._replaced: weakref.WeakSet[Memory | Descriptor] = weakref.WeakSet()
        try:
            volume = self.opened.volume
            self._latest = committed_view(volume, volume.header.get(COMMITTED))
        except BaseException:
            self.close()
            raise

    def latest(self) -> View:
        """The last commit."""
        opened = self.opened
        if opened.is_private or opened.volume.header.get(NOTICE) == LEAVING:
            opened = self.follow()
        committed = opened.volume.header.get(COMMITTED)
        view = self._latest
        if view.nodes.horizon != committed or view.volume is not opened.volume:
            view = self._latest = committed_view(opened.volume, committed)
        return view

    def follow(self) -> Opened:
        self.refuse_if_closed()
        if self.opened.is_outdated():
            self.reopen(False)
        return self.opened

    def reopen(self, must_write: bool) -> None:
        opened = open_file(self.path, self.writable, self.timeout, DEFAULT_INDEX_CODE, must_write)
        # The old file stays open for as long as a snapshot refers to it, or until `close`.
        self._replaced.update([self.opened.volume.memory, self.opened.descriptor])
        self.opened = opened
        if self.is_closed:
            opened.close()
            raise closed(self.path)

    def refuse_if_closed(self) -> None:
        if self.is_closed:
            raise closed(self.path)

    def close(self) -> None:
        self.is_closed = True
        self.opened.close()
        for replaced in list(self._replaced):
            replaced.close()
