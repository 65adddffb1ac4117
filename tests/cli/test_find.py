"""`find` and `index`."""

import json
import operator
import os
import shlex
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from uuid import UUID

import pytest
from hypothesis import given
from hypothesis import strategies as st

import dststore
from dststore.cli import conditions, fields

ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
PACKAGES = {
    f"p{number:03}": {
        "section": ["python", "libs", "libs", "games", "libs"][number % 5],
        "size": number**3 % 2003,
        "tags": [tag for tag, step in [("gui", 3), ("net", 7), (2, 11)] if number % step == 0],
        **({"login": {"email": f"{number % 40}@b"}} if number % 4 else {}),
    }
    for number in range(150)
}


@pytest.fixture(params=[False, True], ids=["plain", "indexed"])
def fill(request, run, db):
    def store(entries, *indexed):
        db.update(entries)
        for each in indexed if request.param else []:
            run("index", "db", *each.split())

    return store


@pytest.fixture
def packages(fill):
    fill(PACKAGES, "section size", "size", "tags", "login.email")


def test_conditions_give_what_a_comprehension_does(run, packages):
    for typed, test in {
        "": lambda row: True,
        "size>1000": lambda row: row["size"] > 1000,
        "size>=8 size<1000.5": lambda row: 8 <= row["size"] <= 1000,
        "section=python size<=1000": lambda row: row["section"] == "python" and row["size"] <= 1000,
        "section!=libs": lambda row: row["section"] != "libs",
        "section>h": lambda row: row["section"] > "h",
        "tags:gui tags:net": lambda row: {"gui", "net"} <= set(row["tags"]),
        "tags:2": lambda row: 2 in row["tags"],
        "tags[0]=net": lambda row: row["tags"][:1] == ["net"],
        "login.email=7@b": lambda row: row.get("login") == {"email": "7@b"},
        "login.email!=7@b": lambda row: "login" in row and row["login"]["email"] != "7@b",
    }.items():
        expected = [key for key, row in PACKAGES.items() if test(row)]
        assert expected
        assert sorted(run("find", "db", *typed.split()).lines) == expected, typed
        assert run("find", "db", *typed.split(), "--count").json == len(expected), typed


def test_order_and_limit(run, packages):
    libs = [key for key, row in PACKAGES.items() if row["section"] == "libs"]
    expected = sorted(libs, key=lambda key: (PACKAGES[key]["size"], key))
    search = ["find", "db", "section=libs", "--order-by", "size"]
    assert run(*search).lines == expected
    assert run(*search, "--reverse", "--limit", "7").lines == expected[::-1][:7]
    assert run(*search, "--limit", "7", "--count").out == "7\n"
    assert run(*search, "--limit", str(10**30)).lines == expected
    assert run(*search, "--limit", "0").out == ""


@pytest.mark.parametrize("options", ["", "--values", "--values --json", "--key-type hex"])
def test_entries_are_printed_as_list_prints_them(run, db, options):
    table = db.table("t")
    table.update({"a\nb": {"n": 1}, 7: {"n": 2, "on": date(2024, 1, 1)}, b"\xff": {"n": 3}})
    table.put(("a", 1), {"n": 4}, ttl=1000)
    shared = ["db", "--table", "t", *options.split()]
    assert sorted(run("find", *shared, "n>0").lines) == sorted(run("list", *shared).lines)


PARIS = timezone(timedelta(hours=1))
VALUES = {
    "7": 7, "7.0": 7.0, "d7": Decimal(7), "'7'": "7", "1234": 1234, "'01234'": "01234",
    "true": True, "'true'": "true", "false": False, "none": None, "'null'": "null", "''": "",
    "0.1": 0.1, "d0.1": Decimal("0.1"), "big": 2**53 + 1, "near": 2.0**53, "'=x'": "=x",
    "'a=b:c'": "a=b:c", "'\"q'": '"q', "uuid": UUID(int=10), "noon": time(12),
    "day": date(2024, 1, 1), "'day'": "2024-01-01", "naive": datetime(2024, 1, 1),
    "aware": datetime(2024, 1, 1, 1, tzinfo=PARIS), "late": datetime(2024, 1, 1, 9, 30, 0, 500_000),
}  # fmt: skip


def test_what_typed_text_is_equal_to(run, fill):
    fill({"lacking": {}, **{key: {"v": value} for key, value in VALUES.items()}}, "v")
    for typed, expected in {
        "7": "7 7.0 d7 '7'",
        "7.0": "7 7.0 d7",
        '"7"': "'7'",
        "01234": "'01234'",
        "1.234e3": "1234",
        "0.1": "0.1 d0.1",
        "9007199254740993": "big",
        "9007199254740993.0": "big",
        "true": "true 'true'",
        "false": "false",
        "null": "none 'null'",
        '"null"': "'null'",
        "": "''",
        '"=x"': "'=x'",
        r'"\"q"': "'\"q'",
        "a=b:c": "'a=b:c'",
        "00000000-0000-0000-0000-00000000000A": "uuid",
        "12:00": "noon",
        "2024-01-01": "day 'day' naive aware",
        "2024-01-01T00:00Z": "aware",
        "2024-01-01 09:30:00.5": "late",
        "2024-02-30": "",
        "1e99999999999999999999": "",
        "+7": "",
        "nan": "",
    }.items():
        equal = {json.loads(line) for line in run("find", "db", f"v={typed}", "--json").lines}
        assert equal == set(expected.split()), typed
        others = {json.loads(line) for line in run("find", "db", f"v!={typed}", "--json").lines}
        assert others == VALUES.keys() - equal, typed


@pytest.mark.parametrize("sign", ORDERS)
def test_a_float_is_ordered_as_it_is_printed_and_other_numbers_exactly(run, fill, sign):
    numbers = [-5, 0, 0.1, 0.3, 0.1 + 0.2, 7, 2**53 + 1, 1e23, 10**23 - 1, 10**23, 10**400]
    numbers += map(Decimal, ["0.1", "0.3", "0.1" + "0" * 25 + "1", "0.2" + "9" * 25])
    fill(dict(enumerate([*numbers, "5", None])), ".")
    for typed in ["0.1", "0.3", "-0.5", "7", "1e23", "9007199254740992", "1e399"]:
        expected = [
            key
            for key, number in enumerate(numbers)
            if ORDERS[sign](Fraction(str(number)), Fraction(typed))
        ]
        assert sorted(map(int, run("find", "db", f".{sign}{typed}").lines)) == expected, typed


@pytest.mark.parametrize("sign", ORDERS)
def test_dates_are_ordered_against_every_kind_of_date(run, fill, sign):
    moments = [datetime(2023, 12, 31) + timedelta(minutes=30 * step) for step in range(0, 99, 3)]
    forms = {
        "naive": lambda moment: moment,
        "aware": lambda moment: moment.replace(tzinfo=timezone.utc).astimezone(PARIS),
        "date": lambda moment: moment.date(),
        "text": lambda moment: moment.date().isoformat(),
    }
    rows = {f"{name} {each}": form(each) for name, form in forms.items() for each in moments}
    fill({key: {"seen": value} for key, value in rows.items()}, "seen")
    expected = {
        key
        for key, value in rows.items()
        if ORDERS[sign](value, forms[key.split()[0]](datetime(2024, 1, 1)))
    }
    assert set(run("find", "db", f"seen{sign}2024-01-01").lines) == expected


@given(st.lists(st.text('a0.\\[]"=!<>:- \n', max_size=5) | st.integers(-2, 11), max_size=3))
def test_every_field_has_a_spelling(steps):
    path = tuple(steps)
    assert fields.parse(fields.spell(path)) == path
    for sign in ["=", "!=", "<=", ":"]:
        parsed = conditions.parse(f"{fields.spell(path)}{sign}x")
        assert (parsed.path, parsed.sign, parsed.values) == (path, sign, ["x"])


def test_names_with_dots_and_operators(run, db):
    db.update(flat={"a.b": 1}, deep={"a": {"b": 1}}, odd={"x>y": 1, "w[kg]": 1, "1": 1, 1: 2})
    for typed, key in {r"a\.b=1": "flat", "a.b=1": "deep", r"x\>y=1": "odd"}.items():
        assert run("find", "db", typed).lines == [key]
    assert run("find", "db", "w[kg]=1", "1=1", "[1]=2").lines == ["odd"]


def test_code_is_only_text(run, db):
    code = "__import__('os').mkdir('ran')"
    db.update(a={"v": code}, b={"v": 2})
    assert run("find", "db", f"v={code}").lines == ["a"]
    assert run("find", "db", "v=1+1").lines == []
    run("find", "db", f"{code}=1", hints=1)
    assert os.listdir() == ["db"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["size"], "no operator"),
        ([""], "no operator"),
        (["size\\=1"], "no operator"),
        (["=1"], "field is empty"),
        (["size>"], "no value"),
        (["size > 1"], "space"),
        (["size=>1"], "=> is none"),
        (["size==1"], "== is none"),
        (["size<>1"], "<> is none"),
        (["a..b=1"], "character 2"),
        (["a[0]b=1"], "character 5"),
        (['a="b'], "JSON string"),
        (["a=" + "9" * 100_000], "too long"),
        (["a" + ".a" * 4000 + "=1"], "bad condition"),
        (["a=1"] * 20_000, "bad conditions"),
        (["--order-by", "a\\"], "bad field"),
        (["--order-by", "a" + ".a" * 4000], "bad field"),
        (["--reverse"], "--order-by"),
    ],
)
def test_a_malformed_search_is_a_usage_error(run, db, arguments, cause):
    error = run("find", "db", *arguments, status=2).error
    assert cause in error
    assert len(error) < 400


def test_a_condition_that_cannot_fit_is_explained(run, fill):
    row = {"n": 5, "t": "5", "day": date(2024, 1, 1), "at": datetime(2024, 1, 1), "l": ["a"]}
    fill({"a": {**row, "a.b": 1, "null": None, "s": {1}, "e": ()}, "b": 7}, "n", "t", "l")
    for typed, cause in {
        "nn=5": "no entry has the field 'nn'",
        "n=5 nn!=5": "no entry has the field 'nn'",
        "a.b=1": r"write 'a\.b'",
        "t>1": "'t>1' does not fit its field, which holds text",
        "n>1,000": "holds numbers",
        "n=five": "holds numbers",
        "day>2023": "holds dates",
        "day>2023-13-01": "holds dates",
        "at>2023-01-01T00:00Z": "times without an offset",
        "l=a": "holds lists",
        "t:5": "holds text; a colon",
        "null:1": "no lists",
        "s=1": "holds lists",
        "null>1": "nothing that can be compared",
        "n=5 --order-by nn": "'nn' to order by",
    }.items():
        assert cause in run("find", "db", *typed.split(), hints=1).error, typed
    assert run("find", "db", "nn=5", "--count", hints=1).out == "0\n"
    for typed in ["n>5", "n!=5", "t=6", "t>a", "l:b", "s:2", "e:2", "n=null", "day<2024-01-01"]:
        assert run("find", "db", typed).out == ""


def test_a_search_that_finds_something_is_the_only_search(run, db, monkeypatch):
    db.update(PACKAGES)
    run("index", "db", "size")
    plans, find = [], dststore.Table.find

    def noting(table, *required):
        plans.append(find(table, *required).explain())
        return find(table, *required)

    monkeypatch.setattr(dststore.Table, "find", noting)
    for search in ["size=8", "size>0.1", "size>=0.3 --count", "size<9 --order-by section"]:
        assert run("find", "db", *search.split()).lines
    assert len(plans) == 5  # One more asks whether those that were found have a section.
    assert [plan for plan in plans if "every value" in plan] == []


def test_explain(run, db):
    db["k"] = {"v": 1}
    assert "every value" in run("find", "db", "v=1", "--explain").out
    run("index", "db", "v")
    for typed in ["v=1", "v=null", "v=0.1", "v>2024-01-01", "v:7"]:
        assert "every value" not in run("find", "db", typed, "--explain", "--json").json, typed


@dataclass
class User:
    email: str
    age: int


def test_classes_that_the_command_does_not_know(run):
    codec = dststore.Codec()
    codec.register(User)
    with dststore.open("db", codec=codec) as db:
        db.update(ada=User("a@b", 36), bo=User("b@b", 7))
    assert run("find", "db", "age>18").lines == ["ada"]
    run("index", "db", "email", "--unique")
    assert "$foreign" in run("find", "db", "email=b@b", "--values").out
    assert "holds text" in run("find", "db", "email>1", hints=1).error


def test_listed_indexes_can_be_typed_back(run, db):
    table = db.table("t")
    assert run("index", "db", "--table", "t").out == ""
    table.create_index("a.b", dststore.field(("c", 0, "d e")))
    table.create_index(dststore.field(), unique=True)
    table.create_index("-x")
    for line in run("index", "db", "--table", "t").lines:
        db["k"] = 1
        hints = line != ". --unique"
        run("index", "db", *shlex.split(line), hints=hints)
    assert db.indexes() == table.indexes()
    assert {"fields": ["."], "unique": True} in run("index", "db", "--json").json


def test_create_again_and_drop(run, db):
    db["k"] = {"a": 1, "b": 2}
    for _ in range(2):
        assert run("index", "db", "a", "b").out == ""
    assert db.indexes() == [dststore.FieldIndex(("a", "b"), False)]
    assert "it has: a b" in run("index", "db", "b", "a", "--drop", status=3).error
    run("clear", "db")
    run("index", "db", "a", "b", "--drop")
    assert db.indexes() == []


@pytest.mark.parametrize("options", ["--drop", "--unique", "a --drop --unique", "a..b", "a a"])
def test_a_mistyped_index_changes_nothing(run, db, options):
    run("index", "db", *options.split(), status=2)
    assert db.indexes() == []


def test_a_duplicate_is_one_line_and_changes_nothing(run, db):
    rows = {"ada": {"email": "a", "age": 1}, "bob": {"email": "b", "age": 1}}
    db.update(rows)
    error = run("index", "db", "age", "--unique", status=3).error
    assert ("ada" in error, "bob" in error, db.indexes()) == (True, True, [])
    run("index", "db", "email", "--unique")
    Path("more.csv").write_text("name,email\ndee,d\ncyd,a\n")
    for command in ["""put db cyd '{"email": "a"}' --json""", "import db more.csv --key name"]:
        error = run(*shlex.split(command), status=3).error
        assert ("ada" in error, "cyd" in error, dict(db)) == (True, True, rows)


def test_a_counter_cannot_become_a_duplicate(run, db):
    db.update(a=1, b=2)
    run("index", "db", ".", "--unique")
    assert run("incr", "db", "a", status=3).out == ""
    assert dict(db) == {"a": 1, "b": 2}
