"""The class of a pickled table, whose `Access` has made the handle already."""


def Table(handle: object) -> object:
    return handle
