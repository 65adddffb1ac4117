"""Every writer keeps an index, a unique one refuses duplicates, and a fitting one reads little."""

import dataclasses
import datetime as dt
import enum
import random
import subprocess
import sys
from decimal import Decimal

import pytest

import dststore
from dststore import DuplicateError, FieldIndex, field
from dststore.engine import field_indexes
from tests.clock import Clock

LONG = "x" * 300


@dataclasses.dataclass
class User:
    email: str


class Colour(enum.Enum):
    RED = 1
    BLUE = 2


@pytest.fixture
def db(path):
    codec = dststore.Codec()
    codec.register(User)
    codec.register(Colour)
    with dststore.open(path, codec=codec, timeout=0.2) as store:
        yield store
        assert store.check() == []


def test_indexes_are_listed_as_create_index_takes_them(db):
    db.create_index("a")
    db.create_index(field("a"))
    db.create_index(field("a")["b"], "c", unique=True)
    db.create_index(field(("a", "b")), "c")
    db.create_index(field())
    listed = [(("a",), False), ((("a", "b"), "c"), True), (((),), False)]
    assert db.indexes() == listed
    assert db.tables(hidden=True) == []
    for index in db.indexes():
        db.table("t").create_index(*index.fields, unique=index.unique)
    db.table("t").clear()
    assert db.table("t").indexes() == listed
    db.drop_table("t")
    assert db.table("t").indexes() == []


def test_eviction_and_counters_keep_it(db):
    bounded = db.table("t", size_limit=5000)
    bounded.create_index(field())
    rng = random.Random(0)
    with Clock() as clock:
        for _ in range(600):
            clock.now += 1
            bounded.get(rng.randrange(300))
            bounded.incr(rng.randrange(300), rng.randrange(5), ttl=rng.choice([None, 3, 1000]))
        assert 20 < len(bounded) < 100
        lasting = {key for key, value in bounded.items() if value > 2}
        assert set(bounded.find(field() > 2).keys()) == lasting


def test_a_handle_that_lacks_the_class_keeps_it(db, path):
    db.create_index("email", unique=True)
    db[1], db[2] = User("a"), User("b")
    with dststore.open(path) as other:
        assert list(other.find(email="b").keys()) == [2]
        del other[2]
        with pytest.raises(DuplicateError):
            other[3] = {"email": "a"}
    assert list(db.find(field("email") > "")) == [(1, User("a"))]


def test_a_field_that_a_class_has_gained_is_found(db, path):
    @dataclasses.dataclass
    class Later:
        email: str
        age: int = 18

    db[1] = User("a")
    codec = dststore.Codec()
    codec.register(Later, name="User")
    later = db.with_codec(codec)
    later.create_index("age")
    later[2] = Later("b", 17)
    assert list(later.find(field("age") > 0).order_by("age").keys()) == [2, 1]
    with pytest.raises(dststore.Error, match="stored before its class had"):
        later.create_index("age", unique=True)
    later[1] = later[1]
    later.create_index("age", unique=True)


def test_a_field_of_an_unknown_type_gives_an_error_or_a_warning(db):
    db[1] = {"c": Colour.RED}
    db.with_codec(dststore.Codec(pickle=True))[2] = {"p": range(3)}
    with pytest.raises(dststore.Error, match="Colour"):
        db.with_codec(dststore.Codec()).find(c=1).count()
    lenient = db.with_codec(dststore.Codec(keep_unknown=True))
    assert lenient.find(c=dststore.Foreign("Colour", "RED")).count() == 1
    for search in (lenient.find(field("c") != 1), lenient.find(field("p")["start"] == 0)):
        with pytest.warns(UserWarning, match="cannot compare"):
            assert search.count() == 0
    with pytest.warns(UserWarning, match="Colour"):
        lenient.find().order_by("c").first()


def test_the_fields_of_a_model(path):
    pydantic = pytest.importorskip("pydantic")

    class Login(pydantic.BaseModel, extra="allow"):
        email: str = "none"

    class Account(pydantic.BaseModel):
        login: Login

    codec = dststore.Codec()
    codec.register(Account)
    with dststore.open(path, codec=codec) as db:
        db.create_index(field("login")["email"])
        db.update({1: Account(login=Login(email="a", more=5)), 2: Account(login=Login())})
        assert list(db.find(field("login")["email"] == "none").keys()) == [2]
        assert list(db.find(field("login")["more"] == 5).keys()) == [1]


UTC_NOON = dt.datetime(2024, 1, 1, 12, tzinfo=dt.timezone.utc)
SAME = [(1, 1.0), (True, Decimal(1)), (LONG, LONG), (["a", "b"], {"b"}), ("a", ("a",))]
SAME += [({"x": 1, "y": 2}, {"y": 2.0, "x": 1}), (Colour.RED, Colour.RED), ([(1, 2)], [(1, 2)])]
SAME += [(UTC_NOON, UTC_NOON.astimezone(dt.timezone(dt.timedelta(hours=3))))]
DIFFERENT = [(None, None), (LONG + "a", LONG + "b"), (2**70, 2**70 + 1), (0.1, Decimal("0.1"))]
DIFFERENT += [([], []), ([None], [None]), (float("nan"),) * 2, ({"x": "y"}, {"y": "x"})]
DIFFERENT += [(Colour.RED, Colour.BLUE), ("a", b"a"), (["a", "a"], ["b"])]


@pytest.mark.parametrize(("one", "other"), SAME + DIFFERENT)
def test_what_is_a_duplicate(db, one, other):
    values = {"first": {"u": one}, "second": {"u": other}, "none": {}, "nor this": 5}
    db.table("later").update(values)
    db.create_index("u", unique=True)
    for change in (
        lambda: db.update(values),
        lambda: db.table("later").create_index("u", unique=True),
    ):
        if any(pair[0] is one and pair[1] is other for pair in SAME):
            with pytest.raises(DuplicateError, match=r"'first'.*'second'|'second'.*'first'"):
                change()
            assert (len(db), db.table("later").indexes()) == (0, [])
        else:
            change()
            assert len(db) == 4


def test_a_duplicate_changes_nothing_and_its_transaction_goes_on(db):
    bounded = db.table("t", size_limit=600)
    bounded.create_index("a", "b", unique=True)
    with db.transaction():
        bounded.update({1: {"a": 1, "b": 1}, 2: {"a": 1, "b": 2}, 3: {"a": 1}, 4: {"a": 1}})
        with pytest.raises(DuplicateError):
            bounded[2] = {"a": 1, "b": 1, "evicts": "x" * 400}
        bounded[1] = {"b": 1, "a": 1}
        assert not bounded.add(2, {"a": 1, "b": 1})
    assert (len(bounded), bounded[2]) == (4, {"a": 1, "b": 2})


def test_an_expired_entry_is_no_duplicate(db):
    db.create_index("u", unique=True)
    db.put(1, {"u": 1}, expires=1.5e9)
    db[2] = {"u": 1}
    assert list(db.find(u=1).keys()) == [2]


def test_an_index_can_be_made_unique_once_its_duplicates_are_gone(db):
    db.update({1: {"u": 1}, 2: {"u": 1}})
    db.create_index("u")
    with pytest.raises(DuplicateError):
        db.create_index("u", unique=True)
    del db[2]
    db.create_index("u", unique=True)
    assert db.indexes() == [FieldIndex(("u",), True)]


def test_what_an_index_cannot_hold_is_refused(db):
    db.create_index("u", "v", unique=True)
    with db.transaction():
        with pytest.raises(dststore.Error, match="pickle"):
            db.with_codec(dststore.Codec(pickle=True))[1] = {"u": range(3), "v": 1}
        with pytest.raises(dststore.Error, match="enum"):
            db[1] = {Colour.RED: 1, "v": 1}
        with pytest.raises(ValueError, match="10,000 combinations"):
            db[1] = {"u": [*range(200)], "v": [*range(200)]}
        with pytest.raises(ValueError, match="60,000"):
            db["k" * 60_000] = {}
        db[2] = {(1, 2): 3}
    assert list(db) == [2]


def test_too_many_combinations_are_still_found(db):
    db.create_index("u", "v")
    db[1] = {"u": [*range(200)], "v": [*range(200)]}
    assert list(db.find(field("u").has(5), field("v").has(7)).keys()) == [1]


def test_progress_rises_and_cannot_write_behind_the_index(db):
    db.update({key: {"a": key} for key in range(1100)})
    for write in (db.__setitem__, None):
        with db.transaction() as bound, pytest.raises(dststore.Error):
            put = write or bound.__setitem__
            db.create_index("a", progress=lambda fraction, put=put: put(0, {"a": -1}))
    fractions = []
    db.create_index("a", progress=fractions.append)
    assert fractions == sorted(set(fractions))
    assert len(fractions) > 2
    assert fractions[-1] == 1


class Probe:
    """A registered class that counts how often it is decoded."""

    count = 0

    @classmethod
    def decode(cls, state):
        cls.count += 1
        return cls()


@pytest.mark.parametrize(
    ("search", "most"),
    [
        (lambda found: found().order_by("n", reverse=True).limit(5), 5),
        (lambda found: found(field("n") > 700).order_by("n").limit(5), 5),
        (lambda found: found(kind=1).order_by("n", reverse=True).limit(5), 5),
        (lambda found: found(field("kind").isin([1, 2])).order_by("n").limit(5), 7),
        (lambda found: found(field("tags").has(3)).limit(5), 5),
        (lambda found: found(field("n") >= 610, field("n") < 630), 10),
        (lambda found: found((field("n") == 602) | field("tags").has(700)), 3),
        (lambda found: found(field("tags").has(3), field("tags").has(700)), 1),
        (lambda found: found(field("tags").has(3), field("n") > 990), 4),
        (lambda found: found(kind=2).order_by("kind").limit(5), 50),
    ],
)
def test_a_fitting_index_reads_only_what_is_returned(path, search, most):
    codec = dststore.Codec()
    codec.register(Probe, lambda probe: 0, Probe.decode)
    with dststore.open(path, codec=codec) as db:
        db.update(
            {
                n: {"n": n, "kind": n // 2 % 4, "tags": [n, 3], "p": Probe()}
                for n in range(600, 1000, 2)
            }
        )
        for fields in (["n"], ["kind", "n"], ["tags"]):
            db.create_index(*fields)
        Probe.count = 0
        selection = search(lambda *more, **equal: db.find(field("p").exists(), *more, **equal))
        assert 0 < len(list(selection.keys())) <= Probe.count <= most


@pytest.mark.parametrize("fault", ["has missed", "no value accounts for"])
def test_check_finds_an_index_that_differs_from_its_table(path, fault):
    def write_behind_its_back(view):
        (definition,) = field_indexes.definitions_of(view, b"")
        entry = view.any_record(definition.name)
        key = entry.log.key(entry)
        index = view.writable(definition.name)
        index.delete(key) if fault == "has missed" else index.put(key + b"x", b"", 0)

    with dststore.open(path) as db:
        db["key"] = {"a": 1}
        db.create_index("a")
        db._alter(write_behind_its_back)
        (problem,) = db.check()
        assert fault in problem
        db.clear()


def test_a_program_without_indexes_imports_none_of_this(path):
    program = f"""if True:
        import sys, dststore
        with dststore.open({str(path)!r}) as db:
            db["a"] = {{"b": 1}}
            db.clear()
        dststore.codec.libraries.load_all()
        assert not [name for name in sys.modules if "dststore.search" in name or "field" in name]
    """
    subprocess.run([sys.executable, "-c", program], check=True)
