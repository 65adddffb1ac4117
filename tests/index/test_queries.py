"""Every query gives the brute-force answer, on every index and from every kind of view."""

import itertools

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dststore
from tests.index import brute_force, strategies
from tests.index.strategies import KEY_ZOO, any_keys, around, families, texts

QUERIES_AN_EXAMPLE = 4
examples = settings(max_examples=150 if dststore.COMPILED else 60)


class Undo(Exception):
    pass


@pytest.fixture
def tables(db):
    return [db.table(index, index=index) for index in dststore.INDEXES]


def plainly(table, model, others, check):
    table.update(model)
    check(table)


def after_deletions(table, model, others, check):
    table.update({**others, **model})
    for key in others:
        del table[key]
    check(table)


def among_expired_keys(table, model, others, check):
    for key in others:
        table.put(key, "expired", expires=980_000_000)
    table.update(model)
    check(table)


def in_a_snapshot(table, model, others, check):
    table.update(model)
    with table.snapshot() as view:
        table.update(others)
        for key in model:
            del table[key]
        check(view)


def in_a_transaction(table, model, others, check):
    table.update(others)
    with table.transaction():
        table.update(model)
        for key in others:
            del table[key]
        check(table)


def after_a_rollback(table, model, others, check):
    table.update(model)
    with pytest.raises(Undo), table.transaction():
        table.update(others)
        table.popitem()
        raise Undo
    check(table)


situations = st.sampled_from(
    [
        plainly,
        after_deletions,
        among_expired_keys,
        in_a_snapshot,
        in_a_transaction,
        after_a_rollback,
    ]
)


def check_everywhere(tables, data, kind, make_check):
    """`make_check` gets the keys, stored or not, and the model, and returns a check of one view."""
    keys = data.draw(families(kind), "keys")
    cut = len(keys) // 3
    model = {key: repr(key) for key in keys[cut:]}
    others = dict.fromkeys(keys[:cut], "gone")
    check = make_check(keys, model)
    situation = data.draw(situations, "situation")
    for table in tables:
        table.clear()
        situation(table, model, others, check)


def several(data, queries):
    return [data.draw(queries, "query") for _ in range(QUERIES_AN_EXAMPLE)]


def around_sequences(keys):
    sequences = [key for key in keys if not isinstance(key, int)]
    return around(sequences, texts | strategies.blobs | strategies.tuples)


def text_keys(keys):
    return [key for key in keys if isinstance(key, str)]


mostly_texts = st.integers(0, 5).flatmap(lambda draw: texts if draw < 5 else any_keys)


@examples
@given(data=st.data())
def test_scan_and_scan_keys(tables, data):
    def make_check(keys, model):
        bound = around(keys, any_keys)
        arguments = st.fixed_dictionaries(
            {"reverse": st.booleans()},
            optional={"start": bound, "stop": bound, "prefix": around_sequences(keys)},
        )
        cases = [(q, brute_force.scan_keys(model, **q)) for q in several(data, arguments)]

        def check(view):
            for query, expected in cases:
                assert list(view.scan_keys(**query)) == expected, view
                assert list(view.scan(**query)) == [(key, model[key]) for key in expected], view

        return check

    check_everywhere(tables, data, any_keys, make_check)


@examples
@given(data=st.data())
def test_longest_prefix(tables, data):
    def make_check(keys, model):
        queries = several(data, around_sequences(keys))

        def check(view):
            for text in queries:
                assert view.longest_prefix(text) == brute_force.longest_prefix(model, text), view

        return check

    check_everywhere(tables, data, any_keys, make_check)


@examples
@given(data=st.data())
def test_match(tables, data):
    def make_check(keys, model):
        queries = several(data, strategies.patterns(text_keys(keys)))

        def check(view):
            for pattern in queries:
                assert list(view.match(pattern)) == brute_force.match(model, pattern), view

        return check

    check_everywhere(tables, data, mostly_texts, make_check)


@examples
@given(data=st.data())
def test_near(tables, data):
    def make_check(keys, model):
        misspelt = strategies.edited(text_keys(keys), strategies.characters)
        queries = several(data, st.tuples(misspelt, st.sampled_from([1, 0, 2, 3, 10**30])))
        options = {name: data.draw(st.booleans()) for name in ("swaps", "nearest_first")}

        def check(view):
            for query in queries:
                expected = brute_force.near(model, *query, **options)
                assert list(view.near(*query, **options)) == expected, view

        return check

    check_everywhere(tables, data, mostly_texts, make_check)


def test_each_awkward_key_works_as_a_bound_a_prefix_and_a_text(any_db):
    any_db.update(dict.fromkeys(KEY_ZOO))
    for key in KEY_ZOO:
        queries = [{"start": key}, {"stop": key, "reverse": True}]
        if not isinstance(key, int):
            queries.append({"prefix": key})
            assert any_db.longest_prefix(key * 2) == brute_force.longest_prefix(KEY_ZOO, key * 2)
        for query in queries:
            assert list(any_db.scan_keys(**query)) == brute_force.scan_keys(KEY_ZOO, **query)
        if isinstance(key, str):
            assert list(any_db.near(key)) == brute_force.near(KEY_ZOO, key, 1)
            assert list(any_db.match(f"{key}?")) == brute_force.match(KEY_ZOO, f"{key}?")


@pytest.mark.parametrize("index", ["tst"])
def test_every_short_pattern_and_text_prunes_the_trie_rightly(any_db):
    keys = ["".join(key) for size in range(4) for key in itertools.product("aéè", repeat=size)]
    any_db.update(dict.fromkeys(keys))
    for size in range(5):
        for pattern in map("".join, itertools.product("aé?*", repeat=size)):
            assert list(any_db.match(pattern)) == brute_force.match(keys, pattern)
    for text, distance, flag in itertools.product(keys, range(3), (False, True)):
        found = any_db.near(text, distance, swaps=flag, nearest_first=flag)
        assert list(found) == brute_force.near(keys, text, distance, flag, flag)


def test_a_swap_can_be_one_edit_and_the_nearest_can_come_first(any_db):
    any_db.update(dict.fromkeys(["deceive", "receive", "recieve", "relieve", "unrelated"]))
    assert list(any_db.near("recieve")) == ["recieve", "relieve"]
    assert list(any_db.near("recieve", swaps=True)) == ["receive", "recieve", "relieve"]
    ranked = any_db.near("recieve", 2, swaps=True, nearest_first=True)
    assert list(ranked) == ["recieve", "receive", "relieve", "deceive"]


def test_an_empty_store_answers_every_query(any_db):
    answers = [*any_db.scan(), *any_db.scan_keys("a"), *any_db.match("*"), *any_db.near("")]
    assert answers == []
    assert any_db.longest_prefix("a") is None


@pytest.mark.parametrize("piece", ["*a", "*?", "a*", "?*a", "**"])
def test_a_pattern_that_would_make_backtracking_endless_is_answered(any_db, piece):
    """A matcher that backtracks tries over 10**40 ways to fit these before it gives up."""
    fitting = "a" * 200 + "b"
    any_db.update(dict.fromkeys(["a" * 200, "a" * 200 + "c", fitting]))
    assert list(any_db.match(piece * 50 + "b")) == [fitting]


def test_near_with_a_large_distance_does_not_try_every_edit(any_db):
    any_db.update(dict.fromkeys(["a" * 60 + "b" * 40, "a" * 59 + "b" * 41]))
    assert list(any_db.near("a" * 100, 40)) == ["a" * 60 + "b" * 40]


@pytest.mark.parametrize(
    ("ask", "error"),
    [
        (lambda db: db.scan(1.5), TypeError),
        (lambda db: db.scan_keys(stop=True), TypeError),
        (lambda db: db.scan(prefix=7), TypeError),
        (lambda db: db.longest_prefix(7), TypeError),
        (lambda db: db.match(b"*"), TypeError),
        (lambda db: db.match("a\\"), ValueError),
        (lambda db: db.near(b"a"), TypeError),
        (lambda db: db.near("a", 1.5), TypeError),
        (lambda db: db.near("a", -1), ValueError),
    ],
)
def test_a_bad_query_is_refused_before_it_is_iterated(db, ask, error):
    with pytest.raises(error):
        ask(db)
