"""Replacing a file in Windows' steps, on any system."""

import contextlib
import os
from unittest import mock

from dststore import system
from dststore.system import stepwise
from tests.platforms import IS_WINDOWS


class _UnixSteps:
    exists = staticmethod(os.path.lexists)
    discard = staticmethod(os.unlink)

    def move(self, source, target):
        assert not self.exists(target)
        os.rename(source, target)

    @contextlib.contextmanager
    def guard(self, path):
        import fcntl

        folder = os.open(os.path.dirname(path), os.O_RDONLY)
        try:
            fcntl.flock(folder, fcntl.LOCK_EX)
            yield
        finally:
            os.close(folder)


@contextlib.contextmanager
def after_each_step(hook):
    """Call `hook` whenever a step has moved a file."""
    steps = system.windows.names._STEPS if IS_WINDOWS else _STEPS

    def move(source, target, move=steps.move):
        move(source, target)
        hook()

    with mock.patch.object(steps, "move", move):
        yield


def replacing_in_steps():
    """Harmless to nest."""
    if IS_WINDOWS:
        return mock.patch.object(system.windows.names, "_RENAME_EX", 1000)  # Which is refused.

    if system.rename is not os.rename:
        return contextlib.nullcontext()

    def finding(call):
        def find(file, *arguments):
            if isinstance(file, int):
                return call(file, *arguments)
            creates = bool(arguments and arguments[0] & os.O_CREAT)
            return stepwise.find(_STEPS, file, lambda: call(file, *arguments), creates=creates)

        return find

    return mock.patch.multiple(
        system,
        rename=lambda source, target: stepwise.replace(_STEPS, source, target),
        tidy=lambda path: stepwise.tidy(_STEPS, path),
        **{name: finding(getattr(system, name)) for name in ("open_file", "stat", "inode_of")},
    )


_STEPS = _UnixSteps()
