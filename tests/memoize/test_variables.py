"""What a memoized function sees through its closure, its defaults and its wrappers."""

import asyncio
import contextlib
import functools
import gc
import itertools
import logging
import os
import threading
import warnings
import weakref

import numpy as np
import pytest

from tests.sharing.actors import Child, Thread, wait_for

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def unwarned():
    warnings.filterwarnings("ignore", ".*whose content is not known")


quiet = pytest.mark.usefixtures("unwarned")


class Account:
    def __init__(self, owner):
        self.owner = owner
        self.requests = 0

    def folder(self, name):
        self.requests += 1
        return f"{self.owner}/{name}"


def reader(db, account, **options):
    return db.memoize(lambda name: account.folder(name), **options)


def test_an_unknown_object_counts_by_its_identity_with_one_warning(db):
    accounts = [Account("a"), Account("b")]
    with pytest.warns(RuntimeWarning, match=r"'account'.*ignore=\['account'\].*name=") as caught:
        found = [reader(db, account)("in") for account in accounts * 2]
    assert found == ["a/in", "b/in"] * 2 and [account.requests for account in accounts] == [1, 1]
    assert [warning.filename for warning in caught] == [__file__]
    assert all(db.expiry(key) is not None for key in db)


@pytest.mark.parametrize("options", [{"ignore": ["account"]}, {"name": "mail"}])
def test_each_remedy_leaves_the_variable_out(db, options):
    assert [reader(db, Account(owner), **options)("in") for owner in "ab"] == ["a/in"] * 2


@quiet
def test_the_attributes_that_the_code_names_count_too(db):
    account = Account("a")
    read = reader(db, account)
    assert read("in") == "a/in"
    account.owner = "b"
    assert (read("in"), read("in"), account.requests) == ("b/in", "b/in", 2)


@quiet
def test_so_do_those_that_a_helper_names(db):
    account = Account("a")

    def owner_of(subject):
        return subject.owner

    read = db.memoize(lambda: owner_of(account))
    assert read() == "a"
    account.owner = "b"
    assert read() == "b"


def initial_of(account):
    return account.owner[0]


@quiet
def test_and_those_that_a_function_of_its_module_names(db):
    account = Account("a")
    read = db.memoize(lambda: initial_of(account))
    assert read() == "a"
    account.owner = "b"
    assert read() == "b"


@quiet
@pytest.mark.parametrize("kind", [object, type("Plain", (), {})])
def test_an_address_that_is_used_again_is_another_object(db, kind):
    numbers, addresses = {}, set()

    def numbered(subject):
        return db.memoize(lambda: numbers[id(subject)], ignore=["numbers"])()

    for number in range(300):
        subject = kind()
        numbers[id(subject)] = number
        addresses.add(id(subject))
        assert numbered(subject) == number
        del subject
        gc.collect(0)
    assert len(addresses) < 300


@quiet
def test_an_object_is_not_kept_alive_and_a_forked_copy_is_another(db):
    account = Account("a")
    process = db.memoize(lambda account=account: os.getpid())
    assert process() == os.getpid()
    with Child(process) as child:
        assert child.result() != os.getpid()
    watch = weakref.ref(account)
    del account, process, child
    gc.collect()
    assert watch() is None


def test_stores_tables_loggers_and_locks_are_left_out(db):
    def make(tools):
        store, table, logger, lock = tools
        return db.memoize(lambda: len([store, table, logger, lock, tools]))

    for number, lock in enumerate([threading.Lock(), threading.RLock(), asyncio.Lock()]):
        function = make([db, db.table(str(number)), logging.getLogger(str(number)), lock])
        assert (function(), function.cache_info().hits) == (5, bool(number))


@quiet
def test_snapshots_are_not(db):
    for number in range(2):
        db["n"] = number
        with db.snapshot() as view:
            assert db.memoize(lambda view=view: view["n"])() == number


@pytest.mark.parametrize("length", [2, 100])
@pytest.mark.parametrize(
    "make", [list, set, dict.fromkeys, np.array, lambda items: [[item] for item in items]]
)
def test_a_mutable_variable_counts_by_its_content_at_each_call(db, make, length):
    items = make(range(length))
    size = db.memoize(lambda: repr(items))
    first = size()
    if isinstance(items, np.ndarray):
        items[0] = 7
    else:
        items.popitem() if isinstance(items, dict) else items.pop()
    assert size() == size() == repr(items) != first
    assert size.cache_info() == (1, 2)


def record(log, item):
    log.append(item)


def loggers(db):
    """Each function changes a variable of its own in another way."""
    log, tally, count, numbers, other = [], {"runs": 0}, 0, itertools.count(), []
    note = other.append

    def appends(x):
        log.append(x)
        return len(log)

    def adds(x):
        nonlocal count
        count += x
        return count

    def tallies(x):
        tally["runs"] += 1
        return tally["runs"]

    def keeps(x, seen=[]):  # noqa: B006
        record(seen, x)
        return len(seen)

    return [
        *map(
            db.memoize, [appends, adds, tallies, keeps, lambda x: next(numbers), lambda x: note(x)]
        )
    ]


@pytest.mark.parametrize("which", range(6))
def test_a_log_or_a_counter_does_not_stop_hits_now_or_in_the_next_run(db, which, monkeypatch):
    monkeypatch.setattr(threading, "active_count", lambda: 1)  # Other tests leave threads behind.
    function = loggers(db)[which]
    first = [function(1), function(2)]
    assert [function(1), function(2)] == first and function.cache_info() == (2, 2)
    again = loggers(db)[which]
    assert [again(2), again(1)] == first[::-1] and again.cache_info() == (2, 0)


def test_a_log_that_is_never_read_may_be_changed_by_anyone(db):
    log, runs = [], {"all": 0}

    @db.memoize
    def double(x):
        log.append(x)
        runs["all"] += 1
        return 2 * x

    double(1)
    log.append("from outside")
    runs["other"] = 1
    assert (double(1), runs["all"]) == (2, 1)


def test_what_others_do_to_a_variable_counts_though_the_function_changes_it_too(db):
    def make(numbers):
        @db.memoize
        def least():
            numbers.sort()
            return numbers[0]

        return least

    numbers = [3, 2]
    least = make(numbers)
    assert (least(), least(), make([5, 4])()) == (2, 2, 4)
    numbers.append(1)
    assert (least(), least.cache_info()) == (1, (1, 2))


def test_a_change_by_another_thread_during_the_call_is_not_taken_for_a_log(db):
    settings, inside, may_go_on = {"rate": 1}, threading.Event(), threading.Event()

    @db.memoize(ignore=["inside", "may_go_on"])
    def price():
        inside.set()
        wait_for(may_go_on)
        return settings["rate"]

    with pytest.warns(RuntimeWarning, match="'settings' changed while it ran"), Thread(price):
        wait_for(inside)
        settings["rate"] = 2
        may_go_on.set()
    settings["rate"] = 1
    assert price() == 1


def test_a_variable_may_hold_itself_or_be_very_deep(db):
    looped, deep = [1], []
    looped.append(looped)
    for _ in range(2000):
        deep = [deep]
    first = db.memoize(lambda: looped[0])
    assert first() == 1
    looped[0] = 2
    assert (first(), first(), first.cache_info().hits) == (2, 2, 1)
    with pytest.warns(RuntimeWarning, match="'deep'"):
        assert db.memoize(lambda: len(deep))() == 1


def test_local_classes_and_functions_count_with_what_they_hold(db):
    def make(factor, offset):
        class Scale:
            by = factor

        def shifted(x, by=offset):
            return x + by

        return db.memoize(lambda x: shifted(x * Scale.by))

    assert [make(*pair)(1) for pair in [(2, 0), (3, 0), (3, 5), (3, 5)]] == [2, 3, 8, 8]
    assert len(db) == 3


ABSENT, OTHER = object(), object()


def test_a_default_counts_as_it_is_now_and_a_sentinel_by_its_name(db):
    def is_absent(value=ABSENT):
        return value is ABSENT

    memoized = db.memoize(is_absent)
    assert memoized() and memoized() and memoized.cache_info().hits == 1
    is_absent.__defaults__ = (OTHER,)
    assert not memoized()


# Wrappers


def passing(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function(*args, **kwargs)

    return wrapper


def peeking(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        kwargs.setdefault("language", "de")
        return function(*args, **kwargs)

    return wrapper


def supplying(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return function("session", *args, **kwargs)

    return wrapper


def times(factor):
    return lambda function: functools.wraps(function)(lambda *args: function(*args) * factor)


def greet(session, user, language="en"):
    return f"{user} in {language}"


@pytest.mark.parametrize("wrap", [passing, functools.lru_cache, lambda f: passing(passing(f))])
def test_a_wrapper_that_only_passes_its_arguments_on_is_seen_through(db, wrap):
    memoized = db.memoize(wrap(greet), ignore=["session"])
    assert memoized(object(), "a") == memoized(None, language="en", user="a") == "a in en"
    assert memoized.cache_info() == (1, 1)


def test_a_wrapper_that_looks_at_its_arguments_sees_how_they_were_spelled(db):
    memoized = db.memoize(peeking(greet), ignore=["session"])
    assert (memoized(object(), "a"), memoized(object(), "a", language="en")) == (
        "a in de",
        "a in en",
    )
    assert memoized(object(), "a") == "a in de" and memoized.cache_info().hits == 1


def test_an_argument_is_not_ignored_by_its_place_where_a_wrapper_may_move_it(db):
    memoized = db.memoize(supplying(greet), ignore=["session"])
    assert (memoized("a", "de"), memoized("b", "de")) == ("a in de", "b in de")
    with pytest.warns(RuntimeWarning, match="by keyword"):
        assert memoized(Account("a")) != memoized(Account("b"))


def test_wrappers_and_what_they_hold_count(db):
    def exclaiming(function):
        return functools.wraps(function)(lambda *args: function(*args) + "!")

    wrapped = [greet, times(2)(greet), times(3)(greet), exclaiming(greet), passing("{}-{}".format)]
    wrapped += [
        passing("{}+{}".format),
        functools.wraps(greet)(functools.partial(greet, language="fr")),
    ]
    for function in wrapped:
        assert db.memoize(function)("s", "a") == function("s", "a")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        assert [db.memoize(passing(Account(owner).folder))("in") for owner in "ab"] == [
            "a/in",
            "b/in",
        ]


class Scaling:
    def __init__(self, function, factor):
        functools.update_wrapper(self, function)
        self.function, self.factor = function, factor

    def __call__(self, *args):
        return self.function(*args) * self.factor


@quiet
def test_a_decorator_that_is_an_object_counts(db):
    assert [db.memoize(Scaling(greet, n))("s", "a") for n in (1, 2)] == ["a in en", "a in en" * 2]


def test_the_standard_library_s_decorators_count_by_their_content(db):
    @contextlib.contextmanager
    def timed(label):
        yield

    def dispatcher(factor):
        scale = functools.singledispatch(lambda x: x)
        scale.register(int, lambda x: x * factor)
        return db.memoize(scale)

    assert [dispatcher(factor)(1) for factor in (2, 3, 2)] == [2, 3, 2] and len(db) == 2
    assert {db.memoize(timed("a")(greet))("s", "a") for _ in range(2)} == {"a in en"}
    assert len(db) == 3


def test_a_remedy_that_would_drop_a_parameter_too_is_not_offered(db):
    class Timer(contextlib.ContextDecorator, contextlib.nullcontext):
        pass

    with pytest.warns(RuntimeWarning, match="'self'.*name=") as caught:
        db.memoize(Timer()(lambda self: self))(1)
    assert "ignore" not in str(caught[0].message)


def test_a_coroutine_under_a_plain_decorator(db):
    runs = []

    async def fetch(url):
        runs.append(url)
        await asyncio.sleep(0.01)
        return url

    async def thrice(function):
        return await asyncio.gather(*map(function, "aaa"))

    for _ in range(2):
        assert asyncio.run(thrice(db.memoize(passing(fetch)))) == ["a"] * 3
    blocking = functools.wraps(fetch)(lambda url: asyncio.run(fetch(url)))
    assert [db.memoize(blocking)("b") for _ in range(2)] == ["b", "b"]
    assert runs == ["a", "b"]
