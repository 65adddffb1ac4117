"""A file that replaces a store lets the same people in."""

import errno
import os
import pwd
import stat
import struct
import sys
from unittest import mock

import pytest

import dststore
from tests.compaction.users import as_root, as_user, compact, warnings_of_churn
from tests.crash import seam

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses the attributes of Linux")

ACL, DEFAULT_ACL = "system.posix_acl_access", "system.posix_acl_default"
OWNER, GUEST, TEAM = 40001, 40002, 40003  # Unknown to the user database.


def acl(users, group=0):
    """Lets the owner and `users` read and write."""
    entries = [(1, 6, -1), *((2, 6, user) for user in users), (4, group, -1), (16, 6, -1)]
    packed = [struct.pack("<HHi", *entry) for entry in [*entries, (32, 0, -1)]]
    return struct.pack("<I", 2) + b"".join(packed)


def set_attribute(path, name, value):
    try:
        os.setxattr(path, name, value)
    except OSError as error:
        pytest.skip(f"{name} cannot be set here: {error}")


def permissions(path):
    status = path.stat()
    attributes = {name: os.getxattr(path, name) for name in os.listxattr(path)}
    return status.st_uid, status.st_gid, stat.S_IMODE(status.st_mode), attributes


def refusing_attributes():
    def refuse(*arguments):
        raise OSError(errno.ENOTSUP, os.strerror(errno.ENOTSUP))

    return seam.replaced(set_attribute=refuse)


@pytest.fixture
def store(folder):
    path = folder / "store.db"
    with dststore.open(path) as db:
        db["key"] = 1
    return path


def start_empty(path):
    dststore.open(path, "n").close()


def back_up_over(path):
    with dststore.open(path.with_name("source.db")) as source:
        source.backup(path)


def churn(path):
    assert warnings_of_churn(path) == []


@pytest.mark.parametrize("replace", [compact, churn, start_empty, back_up_over])
@pytest.mark.parametrize("own_acl", [acl([GUEST]), None], ids=["an ACL", "no ACL"])
def test_all_is_kept_and_nothing_inherited(store, replace, own_acl):
    store.chmod(0o660)
    if os.getuid() == 0:
        os.chown(store, OWNER, TEAM)
    if own_acl:
        set_attribute(store, ACL, own_acl)
    set_attribute(store, "user.origin", b"survey")
    set_attribute(store.parent, DEFAULT_ACL, acl([GUEST + 10]))
    before = permissions(store)
    with store.open("rb") as old:
        replace(store)
        assert os.fstat(old.fileno()).st_nlink == 0
    assert permissions(store) == before


def test_a_new_store_and_a_new_backup_inherit_from_their_folder(store):
    set_attribute(store.parent, DEFAULT_ACL, acl([GUEST]))
    store.chmod(0o660)
    new, copy = store.with_name("new.db"), store.with_name("copy.db")
    with dststore.open(new), dststore.open(store) as db:
        db.backup(copy)
    assert os.getxattr(new, ACL) == os.getxattr(copy, ACL) == acl([GUEST])


def test_a_new_backup_keeps_out_the_group_that_its_source_does(store):
    set_attribute(store, ACL, acl([GUEST]))
    copy, plain = store.with_name("copy.db"), store.with_name("plain.db")
    with dststore.open(store) as db:
        db.backup(copy)
        with refusing_attributes():
            db.backup(plain)
    assert permissions(copy) == permissions(store)
    assert stat.S_IMODE(plain.stat().st_mode) == 0o600


def refusal(path):
    with pytest.raises(dststore.Error, match="who has access") as caught:
        compact(path)
    assert os.listdir(path.parent) == [path.name]
    return str(caught.value)


def test_an_acl_that_cannot_be_kept_stops_it(store, no_copying):
    set_attribute(store, ACL, acl([GUEST]))
    with refusing_attributes():
        assert "ACL" in refusal(store)


def test_a_note_that_cannot_be_kept_stops_it_only_when_automatic(store):
    set_attribute(store, "user.origin", b"survey")
    with refusing_attributes():
        [warning] = warnings_of_churn(store)
        assert "user.origin" in warning and "user.origin" in os.listxattr(store)
        compact(store)
    assert "user.origin" not in os.listxattr(store)


def failing(call, code):
    return mock.patch.object(os, call, side_effect=OSError(code, os.strerror(code)))


# The errors that `shutil.copystat` tolerates.
OF_LISTING = [errno.ENOTSUP, errno.ENODATA, errno.EINVAL]
OF_COPYING = [*OF_LISTING, errno.EPERM, errno.EACCES]
# To `getxattr`, ENODATA means that the attribute has just been removed.
LOSSES = [("getxattr", code) for code in OF_COPYING if code != errno.ENODATA]
LOSSES += [("setxattr", code) for code in OF_COPYING]


@pytest.mark.parametrize("code", OF_LISTING)
@pytest.mark.parametrize("replace", [compact, start_empty, back_up_over])
def test_a_file_system_without_attributes_stops_nothing(store, replace, code):
    store.chmod(0o664)
    with failing("listxattr", code), failing("getxattr", code):
        replace(store)
    assert stat.S_IMODE(store.stat().st_mode) == 0o664


@pytest.mark.parametrize("code", OF_LISTING)
@pytest.mark.parametrize("own_acl", [acl([GUEST]), None], ids=["an ACL", "no ACL"])
def test_an_acl_that_cannot_be_listed_is_neither_lost_nor_inherited(store, own_acl, code):
    if own_acl:
        set_attribute(store, ACL, own_acl)
    set_attribute(store.parent, DEFAULT_ACL, acl([GUEST + 10]))
    before = permissions(store)
    with failing("listxattr", code):
        compact(store)
    assert permissions(store) == before


@pytest.mark.parametrize(("call", "code"), LOSSES)
def test_a_note_that_cannot_be_copied_stops_no_call(store, call, code):
    for replace in compact, start_empty, back_up_over:
        set_attribute(store, "user.origin", b"survey")
        with failing(call, code):
            replace(store)
        assert "user.origin" not in os.listxattr(store)


@pytest.mark.parametrize(("call", "code"), LOSSES)
def test_an_acl_that_cannot_be_copied_lets_nobody_else_in(store, call, code, caplog):
    set_attribute(store, ACL, acl([GUEST]))
    copy = store.with_name("copy.db")
    with failing(call, code):
        assert "ACL" in refusal(store)
        with dststore.open(store) as db:
            db.backup(copy)
        start_empty(store)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (store, copy)] == [0o600, 0o600]
    assert ["right ACL" in message for message in caplog.messages] == [True, True]


def test_a_user_whom_a_lost_acl_kept_out_stays_out(store):
    entries = [(1, 6, -1), (2, 4, GUEST), (4, 6, -1), (16, 6, -1), (32, 6, -1)]
    set_attribute(store, ACL, b"\2\0\0\0" + b"".join(struct.pack("<HHi", *e) for e in entries))
    with refusing_attributes():
        start_empty(store)
    assert stat.S_IMODE(store.stat().st_mode) == 0o644


@pytest.mark.parametrize("code", OF_COPYING)
def test_a_folders_acl_that_cannot_be_removed_lets_nobody_in(store, code):
    store.chmod(0o660)
    set_attribute(store.parent, DEFAULT_ACL, acl([GUEST]))
    with failing("removexattr", code):
        assert "ACL" in refusal(store)
        start_empty(store)
    assert stat.S_IMODE(store.stat().st_mode) == 0o600


def share(path, owner, group, mode):
    os.chown(path, owner, group)
    if isinstance(mode, bytes):
        set_attribute(path, ACL, mode)
    else:
        path.chmod(mode)


@as_root
def test_automatic_compaction_never_changes_the_owner(store, no_copying):
    share(store, OWNER, TEAM, 0o666)
    before = permissions(store)
    [warning] = as_user(GUEST, [TEAM], warnings_of_churn, store)
    assert f"owner (user {OWNER})" in warning
    assert permissions(store) == before


@as_root
@pytest.mark.parametrize(
    ("owner", "mode", "groups", "cause"),
    [
        pytest.param(OWNER, acl([GUEST]), [], "owner", id="the owner would be locked out"),
        pytest.param(OWNER, 0o660, [TEAM], "owner", id="the owner may not be in the group"),
        pytest.param(0, 0o460, [TEAM], "owner", id="we would be locked out"),
        pytest.param(GUEST, 0o640, [], "group", id="another group could read"),
        pytest.param(GUEST, acl([OWNER], group=4), [], "group", id="the same by an ACL"),
    ],
)
def test_a_change_of_access_is_refused(store, owner, mode, groups, cause, no_copying):
    share(store, owner, TEAM, mode)
    before = permissions(store)
    assert f"the {cause} (" in as_user(GUEST, groups, refusal, store)
    assert permissions(store) == before


@as_root
@pytest.mark.parametrize(
    ("owner", "mode", "groups"),
    [
        pytest.param(OWNER, 0o666, [], id="everybody can write"),
        pytest.param(0, 0o660, [TEAM], id="root needs no rights"),
        pytest.param(OWNER, acl([OWNER, GUEST]), [], id="the ACL names the owner"),
        pytest.param(GUEST, 0o644, [], id="the group is like any other"),
    ],
)
def test_it_goes_on_when_asked_if_nobody_gains_or_loses(store, owner, mode, groups):
    share(store, owner, TEAM, mode)
    before = permissions(store)
    as_user(GUEST, groups, compact, store)
    assert permissions(store) == (GUEST, TEAM if groups else GUEST, *before[2:])


@as_root
def test_members_of_a_group_can_compact_each_others_stores(store):
    owner = pwd.getpwnam("nobody")
    share(store, owner.pw_uid, owner.pw_gid, 0o660)
    as_user(GUEST, [owner.pw_gid], compact, store)
    assert permissions(store)[:3] == (GUEST, owner.pw_gid, 0o660)
