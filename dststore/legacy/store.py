"""The class of a pickled store, whose `Access` has made the handle already."""


def Store(handle: object) -> object:
    return handle
