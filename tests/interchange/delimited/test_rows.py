import pytest

from dststore.interchange.records import InputError
from tests.interchange.reading import read

CLEAN = 'id,full name,note\n007,Bond,"shaken, not\nstirred"\n2,Zoë,\n'
ROWS = {
    "007": {"id": "007", "full name": "Bond", "note": "shaken, not\nstirred"},
    "2": {"id": "2", "full name": "Zoë", "note": ""},
}
SEMICOLONS = 'id;full name;note\n007;Bond;"shaken, not\nstirred"\n2;Zoë;\n'
SAVED_AS = {
    "clean": CLEAN,
    "crlf": CLEAN.replace("\n", "\r\n").replace("not\r", "not"),
    "no last newline": CLEAN.rstrip("\n"),
    "semicolons": SEMICOLONS,
    "tabs": SEMICOLONS.replace(";", "\t"),
    "bars": SEMICOLONS.replace(";", "|"),
    "excel's unicode text": SEMICOLONS.replace(";", "\t").encode("utf-16"),
    "excel's hint": "sep=;\n" + SEMICOLONS,
    "blank rows": "\n" + CLEAN.replace("\n2", "\n\n,,\n  \n2") + ",,\n\n",
    "title": "Agents\n" + CLEAN,
    "padded titles": "Agents,,\nMay 2024,,\n,,\n" + CLEAN,
    "title with a comma": "Agents, May 2024\n\n" + CLEAN,
    "title with a comma over semicolons": "Agents, May 2024\n" + SEMICOLONS,
    "title with quotes": '"Secret" agents\n' + CLEAN,
    "title that is the key's name": "ID\n" + CLEAN,
    "comment": "# saved by Q, today\n" + CLEAN,
    "empty last columns": 'id,full name,note,,\n007,Bond,"shaken, not\nstirred",,\n2,Zoë,,,\n',
    "spaces after commas": 'id, full name, note\n007, Bond, "shaken, not\nstirred"\n2, Zoë, \n',
    "padded header": CLEAN.replace("id,full name", " id ,full name "),
}


@pytest.mark.parametrize("form", SAVED_AS)
@pytest.mark.parametrize("key", [None, "id"])
def test_each_way_of_saving_gives_the_same_rows(form, key):
    assert read(SAVED_AS[form], key=key) == ROWS


@pytest.mark.parametrize("name", ["full name", "Full Name", " FULLNAME ", "full_name", "2"])
def test_a_column_may_be_named_loosely(name):
    assert read(CLEAN, key=name, value="ID") == {"Bond": "007", "Zoë": "2"}


def test_an_exact_name_beats_a_loose_one():
    assert read("id,ID\na,b\n", key="ID", value="id") == {"b": "a"}


def test_decimal_commas_do_not_hide_semicolons():
    assert read("item;price\ntea;1,50\njam;2,25\n", value="2") == {"tea": "1,50", "jam": "2,25"}


def test_a_row_of_data_is_not_taken_for_the_header():
    content = "id,kind\n1,2\n3,name\n4,5\n"
    assert list(read(content, key="2")) == ["2", "name", "5"]
    with pytest.raises(InputError, match="line 1: no column 'name'"):
        read(content, key="name")


def test_a_single_column():
    assert read("word\nto be\nx;y\nz\n", value="word") == {k: k for k in ("to be", "x;y", "z")}


def test_a_column_with_no_name_goes_by_its_number():
    assert read(",a\n0,x\n") == {"0": {"1": "0", "a": "x"}}


@pytest.mark.parametrize("content", ["", "\n\n", "id,name\n"])
def test_no_rows(content):
    assert read(content, key="id") == {}


def test_a_cell_longer_than_the_sample():
    cell = "line\n" * 100_000
    assert read(f'k,v\na,"{cell}"\nb,c\n', value="v") == {"a": cell, "b": "c"}


@pytest.mark.parametrize(
    ("content", "message", "remedy", "keys"),
    [
        ("a;b,c\n1;2,3\n", "line 1: .*--delimiter", {"delimiter": ";"}, ["1"]),
        ("a;b,c\n1;2,3\n", "line 1: .*--delimiter", {"key": "c"}, ["3"]),
        ('a,b\n"x\ny",1\nz\n', "line 4: 1 cell.*--pad", {"pad": True}, ["x\ny", "z"]),
        ("My,list\na,b,c\n1,2,3\n", "line 2: 3 cells.*--skip", {"skip": 1}, ["1"]),
        ('a\tb\n"Hi" he said\t1\n', "line 2: .*--no-quotes", {"quotes": False}, ['"Hi" he said']),
        ("1,1\n2,3\n", "line 1: 2 columns.*--no-header", {"header": False}, ["1", "2"]),
    ],
)
def test_doubt_is_reported_with_the_option_that_settles_it(content, message, remedy, keys):
    with pytest.raises(InputError, match=message):
        read(content)
    assert list(read(content, **remedy)) == keys


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (CLEAN, {"key": "age"}, "line 1: no column 'age'; give --key one of: 'id', 'full name'"),
        ("Id,ID\n1,2\n", {"key": "id"}, "could be any of 'Id', 'ID'"),
        ('a,b\n1,"open\n2,3\n', {}, "line 2: bad quoting"),
        ("a,b\n1,2\nx,3\n", {"key_type": "int"}, "line 3: 'x' is not an integer"),
    ],
)
def test_mistakes_name_their_line(content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)
