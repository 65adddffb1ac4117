"""Results of other code, of another version or ttl, and results that are forgotten."""

import asyncio
import os
import subprocess
import sys
import textwrap

import pytest

import dststore
from tests.children import PACKAGE
from tests.clock import Clock
from tests.sharing.actors import PROCESSES, wait_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FIRST = "def price(x):\n    try:\n        return x + 1\n    except TypeError:\n        pass"
MOVED = "\n\n" + FIRST.replace("try:\n", "try:\n\n        # A comment.\n")
EDITED = FIRST.replace("+ 1", "+ 2")


def defined(db, source, **options):
    names = {"__name__": "shop"}
    exec(source, names)
    return db.memoize(names["price"], **options)


def test_a_hit_on_a_result_of_other_code_warns_once(db):
    assert [*map(defined(db, FIRST), [1, 2])] == [2, 3] and defined(db, MOVED)(1) == 2
    price = defined(db, EDITED)
    assert (price(5), price(5)) == (7, 7)
    with pytest.warns(
        RuntimeWarning, match="shop.price has changed.*version=.*track_code="
    ) as caught:
        assert (price(1), price(2)) == (2, 3)
    assert len(caught) == 1
    assert price.forget(1) and (price(1), len(db)) == (3, 3)


def test_clearing_ends_the_warnings(db):
    defined(db, FIRST)(1)
    price = defined(db, EDITED)
    price.cache_clear()
    assert (price(1), price(1)) == (3, 3)


def test_track_code_counts_the_code_apart_from_comments_and_lines(db):
    functions = [defined(db, source, track_code=True) for source in (FIRST, MOVED, EDITED, FIRST)]
    assert [price(1) for price in functions] == [2, 2, 3, 2]
    assert [price.cache_info().hits for price in functions] == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("dict(a=x)", "dict(b=x)"),
        ("[y + 1 for y in [x]]", "[y + 2 for y in [x]]"),
        ("(lambda a, b: a)(a=x, b=0)", "(lambda b, a: b)(a=x, b=0)"),
        ("repr(x + 1)", "repr(x + 1.0)"),
    ],
)
def test_track_code_sees_small_changes(db, before, after):
    for body in (before, after):
        assert defined(db, f"def price(x): return {body}", track_code=True)(1) == eval(
            body, {"x": 1}
        )


def test_a_version_is_part_of_the_key_and_vouches_for_the_code(db):
    cases = [(FIRST, 1), (EDITED, 1), (EDITED, "1"), (EDITED, (1, b"")), (EDITED, 0), (FIRST, 0)]
    assert [defined(db, source, version=version)(1) for source, version in cases] == [
        2,
        2,
        3,
        3,
        3,
        3,
    ]
    with pytest.raises(TypeError, match="version"):
        defined(db, FIRST, version=object())


def test_results_of_any_number_of_edits_are_forgotten(db):
    functions = [defined(db, FIRST.replace("1", str(more)), version=1) for more in range(20)]
    for number, price in enumerate(functions):
        assert price(number) == 2 * number
    for number in range(20):
        functions[0].forget(number)
        assert functions[number](number) == 2 * number
        functions[0].forget(number)
        assert functions[0](number) == number


@pytest.mark.parametrize("old_ttl", [None, 1000, 70])
def test_a_shorter_ttl_covers_the_results_that_are_there(db, old_ttl):
    with Clock() as clock:
        now = lambda: clock.now  # noqa: E731
        began = (
            db.memoize(now, name="now")()
            if old_ttl is None
            else db.memoize(old_ttl, name="now")(now)()
        )
        clock.now += 59
        assert db.memoize(60, name="now")(now)() == (clock.now if old_ttl is None else began)
        clock.now += 2
        assert db.memoize(60, name="now")(now)() >= clock.now - 2
        assert len(db) == 1


@pytest.mark.parametrize("how", ["forget", "cache_clear"])
def test_forgetting_wins_over_a_call_that_is_running(db, actor, how):
    inside, may_return = PROCESSES.Event(), PROCESSES.Event()
    db["source"] = "old"

    @db.memoize(name="read")
    def read():
        seen = db["source"]
        inside.set()
        wait_for(may_return)
        return seen

    with actor(read) as slow:
        wait_for(inside)
        db["source"] = "new"
        getattr(read, how)()
        may_return.set()
        assert slow.result() == "old"
    assert (read(), read(), read.cache_info().hits) == ("new", "new", 1)


def test_forgetting_wins_over_a_task_and_spares_other_calls(db):
    @db.memoize
    async def slow(number):
        await asyncio.sleep(0.01)

    async def main():
        tasks = [asyncio.create_task(slow(number)) for number in range(2)]
        await asyncio.sleep(0)
        slow.forget(0)
        await asyncio.gather(*tasks)

    asyncio.run(main())
    assert (slow.forget(0), slow.forget(1)) == (False, True)


def test_the_record_of_results_is_hidden_and_a_reader_needs_none(db):
    defined(db, FIRST)(1)
    assert (db.tables(), len(db.tables(hidden=True))) == ([], 1)
    db.drop_table(*db.tables(hidden=True))
    with dststore.open(db.path, "r") as reader:
        assert defined(reader, EDITED)(1) == 2


def run_script(tmp_path, program, *arguments):
    (script := tmp_path / "script.py").write_text(textwrap.dedent(program))
    environment = {**os.environ, "PYTHONPATH": str(PACKAGE.parent)}
    command = [sys.executable, "-W", "error::RuntimeWarning", script, *map(str, arguments)]
    return subprocess.check_output(command, text=True, env=environment, timeout=100).strip()


def test_a_script_s_function_goes_to_joblib_s_workers_and_shares_their_results(tmp_path, path):
    program = """
        import sys, dststore, joblib

        @dststore.open(sys.argv[1]).memoize
        def fibonacci(n):
            return n if n < 2 else fibonacci(n - 1) + fibonacci(n - 2)

        fibonacci(2)
        print(joblib.Parallel(2)(map(joblib.delayed(fibonacci), [10, 20])))
        print(fibonacci(20), fibonacci.cache_info())
    """
    assert run_script(tmp_path, program, path) == "[55, 6765]\n6765 CacheInfo(hits=1, misses=3)"


def test_a_script_s_function_is_an_argument_by_its_code(tmp_path, path):
    program = """
        import sys, dststore

        apply = dststore.open(sys.argv[1]).memoize(lambda function: function(1))
        def step(x, by=1): return x + by
        print(apply(step))
        def step(x, by=2): return x + by
        print(apply(step))
        def step(x, by=2): return x - by
        print(apply(step), apply(step), apply.cache_info().hits)
    """
    assert run_script(tmp_path, program, path).split() == ["2", "3", "-1", "-1", "1"]


def test_the_value_of_an_enum_member_counts_where_it_is_read(tmp_path, path):
    program = """
        import enum, sys, dststore

        class Tax(enum.Enum):
            VAT = int(sys.argv[2])

        print(dststore.open(sys.argv[1]).memoize(lambda tax: tax.value)(Tax.VAT))
    """
    assert [run_script(tmp_path, program, path, rate) for rate in "25"] == ["2", "5"]


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14")
def test_an_annotation_may_name_what_is_not_defined(db):
    price = defined(db, "def price(x: Unknown) -> Later: return x")
    assert (price(1), price(1), price.cache_info().hits) == (1, 1, 1)
