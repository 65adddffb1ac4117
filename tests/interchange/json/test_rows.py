import json

import pytest

from dststore.interchange.json.stream import JsonStream
from dststore.interchange.records import InputError
from tests.interchange.reading import read

ROWS = [{"id": 1, "tags": ["é😀", None]}, {"id": "1", "tags": {"$tuple": [1]}}]
LINES = "".join(json.dumps(row) + "\n" for row in ROWS)


@pytest.mark.parametrize("name", ["rows.json", "rows.jsonl", "-"])
@pytest.mark.parametrize(
    "content",
    [
        json.dumps(ROWS),
        json.dumps(ROWS, indent=2).encode("utf-16"),
        LINES,
        LINES.replace("\n", "\r\n\r\n\ufeff"),
        "".join(json.dumps(row, indent=2) for row in ROWS),
    ],
    ids=["array", "utf-16", "lines", "joined files", "pretty run"],
)
def test_rows_keep_their_types_and_tags_are_not_read(content, name):
    assert read(content, name, key="ID") == {row["id"]: row for row in ROWS}


def test_one_object_is_keys_and_values():
    content = '{"1": {"n": "a"}, "2": {"n": "b"}}'
    assert read(content, "-") == json.loads(content)
    assert read(content, "-", value="n", key_type="int") == {1: "a", 2: "b"}
    assert read(content, "-", key="n") == {"a": {"n": "a"}, "b": {"n": "b"}}


def test_one_object_with_the_key_field_is_a_row():
    assert read('{"id": 5, "n": 6}', "-", key="id", value="n") == {5: 6}


def test_keys_can_be_tuples_or_be_converted():
    assert read('[{"k": ["a", 1], "v": 0}]', "-", key="k", value="v") == {("a", 1): 0}
    assert list(read('[{"k": 1}, {"k": 1.5}]', "-", key="k", key_type="str")) == ["1", "1.5"]


@pytest.mark.parametrize("content", ["", "[]", " {\n} "])
def test_no_rows(content):
    assert read(content, "rows.json") == {}


def test_chunks_may_end_anywhere():
    document = {"a": -1.5e10, 'b\\"😀': [True, None, "x" * 40], "c": 10**30, "d": float("-inf")}
    content = json.dumps(document, indent=1)
    for size in range(1, 40):
        chunks = (content[at : at + size] for at in range(0, len(content), size))
        members = list(JsonStream(chunks).members())
        assert {name: value for _, name, value in members} == document
        assert [line for line, _, _ in members] == [2, 3, 8, 9]


def test_an_array_is_read_no_further_than_needed_even_when_broken():
    chunks = iter(['[{"a": 1},\n{"a": oops},', *['{"a": 1},' * 5] * 100])
    elements = JsonStream(chunks).elements()
    assert next(elements) == (1, {"a": 1})
    with pytest.raises(InputError, match="line 2: not valid JSON at column 7"):
        next(elements)
    assert len(list(chunks)) > 95


def test_columns_are_counted_across_chunks():
    with pytest.raises(InputError, match="line 1: not valid JSON at column 202"):
        list(JsonStream(iter("[" + "1," * 100 + "oops]")).elements())


@pytest.mark.parametrize(
    ("content", "key", "message"),
    [
        (LINES, None, "line 1: .*--key: 'id'$"),
        ('[{"id": 1},\n{"x": 2}]', "id", "line 2: no column 'id'"),
        ('[{"id": 1},\n3]', "id", "line 2: each row must be a JSON object"),
        ('[{"id": 1},\n{"id": true}]', "id", "line 2: true cannot be a key"),
        ('[{"id": 1.5}]', "id", "--key-type str"),
        ('[{"id": 1},\n{"id": 2}', "id", "line 2: .*found the end of the file"),
        ('[{"id": 1},\n]', "id", "line 2: not valid JSON"),
        ('[{"id": 1}]\n[]', "id", "line 2: more follows"),
        ('{"rows": [{"id": 1}]}', "id", "member 'rows' has no fields"),
        ("{1: 2}", None, "a name in double quotes"),
        pytest.param("[" * 100_000, "id", "nested too deeply", id="deep"),
        ("42", None, "not a JSON object or array"),
    ],
)
def test_mistakes_name_their_line(content, key, message):
    with pytest.raises(InputError, match=message):
        read(content, "rows.json", key=key)
