"""A model of what a folder's disk could hold if the power failed now.

It knows only what it has observed. Each 512-byte sector may be any version seen since that sector
was last synced, and so may each file's length and what each name refers to.
"""

import os

from dststore import system
from tests.platforms import listing

# Not through `system`, where a test may be watching them.
_open, _read = system.open_file, system.read

SECTOR = 512
_HEADER_SECTOR = 1


class _File:
    def __init__(self, path):
        self.fd = _open(str(path), os.O_RDONLY)  # Also keeps the inode's number from being reused.
        self.content = b""
        self.lengths = [0]
        self.unsynced = {}  # By sector, its versions from the one on disk to the latest.

    def observe(self):
        old, new = self.content, _read(self.fd, os.fstat(self.fd).st_size, 0)
        if new == old:
            return
        self.content = new
        if len(new) != len(old):
            self.lengths.append(len(new))
        for block in range(0, len(new), 16 * SECTOR):
            end = min(block + 16 * SECTOR, len(new))
            if old[block:end] != new[block:end]:
                for at in range(block, end, SECTOR):
                    was, now = _sector(old, at), _sector(new, at)
                    if was != now:
                        self.unsynced.setdefault(at // SECTOR, [was]).append(now)

    def sync(self, start, stop):
        self.lengths = [len(self.content)]
        for sector in list(self.unsynced):
            if start < (sector + 1) * SECTOR and sector * SECTOR < stop:
                del self.unsynced[sector]

    def image(self, rng):
        # Even odds alone would nearly always tear the log at its first unsynced sector.
        latest_odds = rng.choice((0, 0.5, 0.9, 0.97, 1))
        oldest_odds = rng.choice((0, 0.5, 1))
        odd_one = rng.choice([None, *self.unsynced])
        image = bytearray(self.content)
        for sector, versions in self.unsynced.items():
            if sector == _HEADER_SECTOR:
                version = rng.choice((versions[0], versions[-1], rng.choice(versions)))
            elif sector != odd_one and rng.random() < latest_odds:
                continue
            else:
                version = versions[0] if rng.random() < oldest_odds else rng.choice(versions)
            image[sector * SECTOR : (sector + 1) * SECTOR] = version
        return bytes(image[: rng.choice((self.lengths[-1], rng.choice(self.lengths)))])


def _sector(content, at):
    return content[at : at + SECTOR].ljust(SECTOR, b"\0")


class Disk:
    """What the folder holds at the start is taken to be on disk.

    With a journal, changes of names reach the disk whole and in order.
    """

    def __init__(self, folder, has_journal=False):
        self._listings = [] if has_journal else None  # The folder's versions since its last sync.
        self._folder = folder
        self._files = {}  # By inode.
        self._names = {}  # The inodes that each may refer to, or None for no file.
        self.observe()
        self.sync_folder()
        for file in self._files.values():
            file.sync(0, len(file.content))

    def observe(self):
        present = {name: os.stat(self._folder / name).st_ino for name in listing(self._folder)}
        if self._listings is not None and [present] != self._listings[-1:]:
            self._listings.append(present)
        for name in sorted(present.keys() | self._names.keys()):
            inode = present.get(name)
            if inode is not None and inode not in self._files:
                self._files[inode] = _File(self._folder / name)
            inodes = self._names.setdefault(name, [None])
            if inodes[-1] != inode:
                inodes.append(inode)
        for inode in {inode for inodes in self._names.values() for inode in inodes} - {None}:
            self._files[inode].observe()

    def sync(self, fd, start=0, stop=float("inf")):
        """Make a range durable, and the file's length, but not its name."""
        self._files[os.fstat(fd).st_ino].sync(start, stop)

    def sync_folder(self):
        self._names = {name: inodes[-1:] for name, inodes in self._names.items()}
        self._listings = self._listings and self._listings[-1:]

    def image(self, rng):
        """The content of each file, by name, after a power loss at this moment."""
        if self._listings:
            chosen = rng.choice(self._listings)
        else:
            chosen = {name: rng.choice(inodes) for name, inodes in self._names.items()}
        return {name: self._files[inode].image(rng) for name, inode in chosen.items() if inode}

    def close(self):
        for file in self._files.values():
            os.close(file.fd)


def restore(folder, image):
    """Make `folder` hold `image`. Files keep their inodes, as they do through a real restart."""
    for path in folder.iterdir():
        if path.name not in image:
            path.unlink()
    for name, content in image.items():
        (folder / name).write_bytes(content)
