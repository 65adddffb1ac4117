"""The operating system. Each has one module, and all offer the interface that `posix.py` lists.

Callers write `system.name(...)`, since tests replace these names to inject faults. A finalizer may
call them at exit, when nothing can be imported and the builtin `open` is gone.
"""

import sys

from dststore.hints import TYPE_CHECKING

if TYPE_CHECKING:
    from dststore.system.posix import *  # noqa: F403
elif sys.platform == "linux":
    from dststore.system.linux import *  # noqa: F403
elif sys.platform == "darwin":
    from dststore.system.macos import *  # noqa: F403
elif sys.platform == "win32":
    from dststore.system.windows import *  # noqa: F403
