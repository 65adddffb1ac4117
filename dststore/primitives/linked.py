"""Imports the compiled modules, which are all linked into one library, in place of their source."""

import sys

from dststore.hints import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from importlib.machinery import ModuleSpec
else:
    ModuleSpec = type(sys.__spec__)  # Without the cost of importing `importlib`.

_LIBRARY = "dststore.primitives._core"


class LibraryImporter:
    """A finder and loader. Like any other module, each is run at its first import."""

    def __init__(self, library: Any) -> None:
        self._library, self._path = library, library.__file__
        self._names = frozenset(library.names())

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        # Another copy of the package may have taken the place of ours in `sys.modules`.
        if name not in self._names or sys.modules.get(_LIBRARY) is not self._library:
            return None
        loader: Any = self
        spec = ModuleSpec(name, loader, origin=self._path)
        spec.has_location = True
        return spec

    def create_module(self, spec: ModuleSpec) -> object:
        return self._library.create(spec.name, spec)

    def exec_module(self, module: object) -> None:
        self._library.execute(module)


def prefer_compiled() -> None:
    try:
        __import__(_LIBRARY)
    except ModuleNotFoundError:  # A library that is there and does not load is an error.
        return
    sys.meta_path.insert(0, LibraryImporter(sys.modules[_LIBRARY]))
