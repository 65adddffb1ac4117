"""CPython's own tests of the mapping protocol, where this Python ships them.

`BasicTestMappingProtocol` is for any mapping, and all of it passes. `TestMappingProtocol` adds what
is expected of a dict. `TestHashMappingProtocol` is left out: it is about keys with a `__hash__` and
an `__eq__` of their own, and a repr that shows the contents.
"""

import itertools
import unittest

import pytest

import dststore

mapping_tests = pytest.importorskip("test.mapping_tests")

EXCEPTED = {
    "test_constructor": "a store is opened from a path, not made from keyword arguments",
    "test_fromkeys": "there is no fromkeys(), for the same reason",
    "test_copy": "there is no copy(); backup() writes one to a path",
    "test_popitem": "it needs copy(), and two stores that pop in the same order",
    "test_setdefault": "it changes a returned list in place and expects the stored one to follow",
}
CASES = [
    pytest.param(suite, name, id=f"{suite.__name__}.{name}")
    for suite in (mapping_tests.BasicTestMappingProtocol, mapping_tests.TestMappingProtocol)
    for name in unittest.defaultTestLoader.getTestCaseNames(suite)
    if suite is mapping_tests.BasicTestMappingProtocol or name not in EXCEPTED
]


@pytest.fixture(params=["store", "table"])
def new_mapping(request, tmp_path):
    paths = (tmp_path / f"{number}.db" for number in itertools.count())
    stores = []

    def new_mapping():
        stores.append(dststore.open(next(paths)))
        return stores[-1] if request.param == "store" else stores[-1].table("table", index="tst")

    yield new_mapping
    for store in stores:
        store.close()


@pytest.mark.parametrize(("suite", "name"), CASES)
def test_cpython(suite, name, new_mapping):
    case = suite(name)
    case.type2test = new_mapping
    case.debug()
