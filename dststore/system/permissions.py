"""Who may use a file: its owner, group, mode, ACL and other extended attributes."""

from __future__ import annotations

import contextlib
import errno
import os
import stat
import struct
from collections.abc import Collection, Iterator

from dststore import system

_ACL = "system.posix_acl_access"
_WINDOWS_ACL = "DACL"
_ACL_ENTRY = struct.Struct("<HHI")  # Tag, rights, id. They follow a version of four bytes.
_NAMED_USER, _OWNING_GROUP, _NAMED_GROUP = 2, 4, 8
_READ_WRITE = 6

# These vouch for one file's bytes, and would be false of another.
_SEALS = ("security.ima", "security.evm")
_NO_SAY_IN_ACCESS = ("user.", "trusted.")
_REFUSALS = (errno.EPERM, errno.EACCES, errno.ENOTSUP, errno.ENOSYS, errno.ENODATA, errno.EINVAL)


class Permissions:
    def __init__(self, status: os.stat_result, attributes: dict[str, bytes | None]) -> None:
        """An attribute is `None` if we cannot read it."""
        self.owner = status.st_uid
        self.group = status.st_gid
        self.mode = stat.S_IMODE(status.st_mode)
        self.attributes = {name: attributes[name] for name in attributes if name not in _SEALS}

    def give_to(self, fd: int) -> bool:
        """As far as we are allowed to. The file is ours, and so far nobody else can open it.

        Returns whether it has got the same ACL.
        """
        own = permissions_of(fd)
        if (own.owner, own.group) != (self.owner, self.group):
            # Only root can give a file away; a member of its group can still keep the group.
            for owner in (self.owner, -1):
                with _if_allowed():
                    system.chown(fd, owner, self.group)
                    break
        # The ACL comes last, as it may take away our right to set the others.
        for name in sorted(self.attributes, key=lambda name: name == _ACL):
            value = self.attributes[name]
            if value is not None and value != own.attributes.get(name):
                with _if_allowed():
                    system.set_attribute(fd, name, value)
        if _ACL in own.attributes and _ACL not in self.attributes:  # The folder's default.
            with _if_allowed():
                system.remove_attribute(fd, _ACL)
        own, mode = permissions_of(fd), self.mode
        is_acl_kept = _ACL not in self._lost_attributes(own)
        if not is_acl_kept:
            # Nobody may gain by that. An ACL that is unknown, or not ours, leaves only the owner.
            least = 0 if _ACL in own.attributes or not self._acl() else 7
            for tag, rights, _ in self._acl():
                least &= rights & mode >> 3 if tag in (_NAMED_USER, _NAMED_GROUP) else 7
            mode &= ~0o77 | (least & self._group_rights()[0][1]) << 3 | least
        if own.mode != mode:
            system.chmod(fd, mode)
        return is_acl_kept and _WINDOWS_ACL not in self._lost_attributes(own)

    def losses_in(self, new: Permissions) -> list[str]:
        """What `new` does not have as it is here, in words."""
        parts = [
            (f"owner (user {self.owner})", self.owner == new.owner),
            (f"group ({self.group})", self.group == new.group),
            (f"mode ({self.mode:o})", self.mode == new.mode),
        ]
        return [part for part, is_kept in parts if not is_kept] + [
            "ACL" if name == _ACL else f"attribute {name}" for name in self._lost_attributes(new)
        ]

    def admits_the_same_as(self, new: Permissions) -> bool:
        """Whether everyone can surely read and write as before. We are the owner of `new`, unless
        it kept the old one.
        """
        if (self.mode ^ new.mode) & 0o666:
            return False
        if not all(name.startswith(_NO_SAY_IN_ACCESS) for name in self._lost_attributes(new)):
            return False
        if self.group != new.group:
            others = self.mode & _READ_WRITE
            if any(rights & _READ_WRITE != others for _, rights in self._group_rights()):
                return False
        if self.owner == new.owner:
            return True
        users = [(self.owner, groups) for groups in self._possible_groups_of_owner()]
        users.append((new.owner, [os.getegid(), *os.getgroups()]))
        return all(self._rights_of(*user) == new._rights_of(*user) for user in users)

    def _lost_attributes(self, new: Permissions) -> list[str]:
        old = self.attributes
        names = [name for name in old if old[name] is None or old[name] != new.attributes.get(name)]
        return [*names, _ACL] if _ACL in new.attributes and _ACL not in old else names

    def _possible_groups_of_owner(self) -> list[list[int]]:
        groups = system.groups_of(self.owner)
        if groups is None:  # As in a container: it may be in any group, or none.
            return [[], *([group] for group, _ in self._group_rights())]
        return [groups]

    def _rights_of(self, user: int, groups: Collection[int]) -> int:
        """The access check of acl(5)."""
        if user == 0:
            return _READ_WRITE
        if user == self.owner:
            return self.mode >> 6 & _READ_WRITE
        for tag, rights, whose in self._acl():
            if tag == _NAMED_USER and whose == user:
                return rights & self.mode >> 3 & _READ_WRITE
        matches = [rights for group, rights in self._group_rights() if group in groups]
        return max(rights & _READ_WRITE for rights in matches or [self.mode])

    def _group_rights(self) -> list[tuple[int, int]]:
        """Each group that has rights of its own, and those rights. The file's group is first."""
        mask = self.mode >> 3 & 7
        return [
            (whose if tag == _NAMED_GROUP else self.group, rights & mask)
            for tag, rights, whose in self._acl()
            if tag in (_OWNING_GROUP, _NAMED_GROUP)
        ] or [(self.group, mask)]

    def _acl(self) -> list[tuple[int, int, int]]:
        return list(_ACL_ENTRY.iter_unpack((self.attributes.get(_ACL) or b"")[4:]))


def permissions_of(file: int | str) -> Permissions:
    return Permissions(system.stat(file), system.read_attributes(file))


def permissions_for_copy(fd: int, like: os.stat_result, source: int | None) -> Permissions:
    """For the new file `fd`. It keeps what its folder gave it, but for the ACL of `source`."""
    attributes = system.read_attributes(fd)
    of_source = {} if source is None else system.read_attributes(source)
    attributes |= {name: of_source[name] for name in (_ACL, _WINDOWS_ACL) if name in of_source}
    return Permissions(like, attributes)


@contextlib.contextmanager
def _if_allowed() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in _REFUSALS:
            raise
