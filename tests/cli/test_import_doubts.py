"""Files that could be misread: each is refused or reported, and the advice given works."""

import os
from pathlib import Path

import pytest

import dststore


@pytest.fixture
def load(run):
    """Imports text as a file, and returns what was said and what was stored."""

    def load_text(content, options="", name="rows.csv", status=0):
        Path(name).write_bytes(content.encode())
        result = run("import", "db", name, *options.split(), status=status)
        with dststore.open("db") as db:
            stored = dict(db)
        os.unlink("db")
        return result.out + result.error, stored

    return load_text


@pytest.mark.parametrize(
    ("content", "option", "keys"),
    [
        ("sku,\n7,x\n8,y\n", "--skip 0", {"7", "8"}),
        ("sku;;\n7;x;p\n8;y;q\n", "--skip 0", {"7", "8"}),
        ("word,\ncat,x\ndog,y\n", "--skip 0", {"cat", "dog"}),
        ("mass\nmars\t6.4\nvenus\t48\n", "--row-names", {"mars", "venus"}),
        ("mass,moons\nmars,6.4,2\nvenus,48,0\n", "--row-names", {"mars", "venus"}),
        ("Who,,Where\nid,n,town\n1,a,Ely\n", "--skip 1", {"1"}),
        ("#id,n\nname,size\na,1\n", "--skip 0", {"name", "a"}),
    ],
)
def test_a_header_that_may_be_a_title_never_costs_the_first_row(load, content, option, keys):
    said, stored = load(content, status=3)
    assert option in said
    assert stored == {}
    assert set(load(content, option)[1]) == keys


def test_a_column_with_no_name_goes_by_its_number(load):
    assert load("sku,\n7,x\n", "--key sku")[1] == {"7": {"sku": "7", "2": "x"}}
    assert load("mass\nmars\t6.4\n", "--row-names")[1] == {"mars": {"1": "mars", "mass": "6.4"}}


@pytest.mark.parametrize("mark", ["#", "//", "--", "%"])
@pytest.mark.parametrize(
    "content",
    [
        "{0} made by Q, daily\nid,n\n1,a\n{0} gone, for now\n2,b\n",
        "{0} made by Q\nid,n\n1,a\n{0} gone, for now\n2,b\n",
        "id,n\n1,a\n{0} gone\n2,b\n",
    ],
)
def test_comments_are_refused_until_their_mark_is_given(load, content, mark):
    content = content.format(mark)
    assert f"--comment '{mark}'" in load(content, status=3)[0]
    assert load(content, f"--comment={mark} --value n")[1] == {"1": "a", "2": "b"}


@pytest.mark.parametrize(
    ("name", "content", "options", "stored"),
    [
        ("a.csv", '# say "hi\nid,n\n1,"a\n# kept"\n', "--value n", {"1": "a\n# kept"}),
        ("a.txt", "# fruit\nfig\n#2\n", "", {"fig": True}),
        ("a.jsonl", '# one\n{"k": 1}\n# two\n{"k": 2}\n', "--key k --value k", {1: 1, 2: 2}),
    ],
)
def test_comments_are_skipped_in_each_format(load, name, content, options, stored):
    assert load(content, f"--comment=# {options}", name)[1] == stored


@pytest.mark.parametrize(
    ("name", "options"), [("a.jsonl", "--key id"), ("a.json", ""), ("a.json", "--rows a --key id")]
)
def test_a_comment_in_json_names_the_option(load, name, options):
    assert "--comment '//'" in load('// today\n{"id": 1}\n', options, name, status=3)[0]


def test_lines_keep_their_numbers_when_comments_are_skipped(load):
    assert "line 5: 3 cells" in load("# a\nid,n\n# b\n1,a\n2,b,c\n", "--comment=#", status=3)[0]


@pytest.mark.parametrize(
    ("name", "content", "note"),
    [
        ("a.tsv", 'id\tn\n1\t"\n2\t"\n3\tc\n', "spans lines 2 to 3 (add --no-quotes"),
        ("a.csv", 'id,n\n1,"\n2,"\n3,c\n', "spans lines 2 to 3 (add --no-quotes"),
        ("a.csv", "id,n\n1,a\nid,n\n2,b\n", "line 3 repeats the header"),
        ("a.csv", "\ufeffid,n\n1,a\n\ufeffid,n\n2,b\n", "line 3 repeats the header"),
        ("a.csv", "id,n\na,1\nb\xa0,2\n", "spaces around keys were kept, first on line 3"),
        ("a.json", '{"a": 1,\n" b": 2}', "spaces around keys were kept, first on line 2"),
        ("a.csv", "id,n\n1,a\n# gone, for now\n", "line 3 looks like a comment"),
        ("a.tsv", "id,n\n1,a\n", "separated by ',', not by tabs"),
        ("a.tsv", "Title\n\nid,n\n1,a\n", "separated by ',', not by tabs"),
        ("a.txt", "", "the input is empty"),
        ("a.csv", "1,a\n2,b\n3,c\n", "--no-header"),
        ("a.jsonl", '{"key": "a", "value": 1, "table": "pine"}\n', "give --key"),
        ("a.json", '{"hits": [{"id": 1}], "more": false}', "--rows 'hits'"),
    ],
)
def test_the_report_points_out_what_may_have_been_misread(load, name, content, note):
    assert note in load(content, name=name)[0]


@pytest.mark.parametrize(
    "content",
    ['id,n\n1,"two\nlines"\n', "colour,n\n#fff,1\n#000,2\n", "#,n\n1,a\n2,b\n"],
)
def test_ordinary_files_raise_no_doubts(run, content):
    Path("a.csv").write_text(content)
    [note] = run("import", "db", "a.csv", "--json").json["notes"]
    assert note.startswith("the key is column")


def test_an_empty_export_is_refused(load):
    assert "never empty" in load("\n", "--format export", status=3)[0]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tsv", "title\tfields\nfirst\tid,name,size\nsecond\t1,b,c\n", "no column 'name'"),
        ("a.txt", "title\tfields\nfirst\tid,name,size\nsecond\t1,b,c\n", "--delimiter"),
        ("a.csv", "title,fields\nfirst,id;name;size\nsecond,1;b;c\n", "--delimiter"),
    ],
)
def test_words_inside_a_cell_are_not_taken_for_the_header(load, name, content, cause):
    assert cause in load(content, "--key name", name, status=3)[0]


@pytest.mark.parametrize("delimiter", ",;\t")
@pytest.mark.parametrize("first", ["a", "a,1"])
def test_without_a_header_any_row_may_be_short(load, delimiter, first):
    content = f"{first}\nb,2,x\nc,3\n".replace(",", delimiter)
    assert load(content, "--no-header --pad --value 3")[1] == {"a": "", "b": "x", "c": ""}


def test_a_stray_semicolon_does_not_split_short_rows(load):
    assert set(load("a\nb;c\nd\n", "--no-header --pad")[1]) == {"a", "b;c", "d"}
    assert set(load("a;1\nb\nc\n", "--no-header --pad")[1]) == {"a", "b", "c"}


def test_an_escape_that_escapes_nothing_is_kept(load):
    said, stored = load('id,n\n1,"C:\\new \\"a\\" \\\\"\n2,\\N\n', "--escape \\ --value n")
    assert stored == {"1": 'C:\\new "a" \\', "2": "\\N"}
    assert "\\n on line 2 escapes nothing" in said


def test_with_a_key_lines_that_resemble_an_export_are_ordinary_rows(load):
    stored = load('{"key": "a", "value": 1, "table": "pine"}\n', "--key key", "a.jsonl")[1]
    assert stored == {"a": {"key": "a", "value": 1, "table": "pine"}}


def test_a_guessed_key_that_repeats_is_refused_with_the_columns_that_do_not(load):
    content = "town,zip,size,mayor\n" + "".join(f"Ely,{n},{n % 2},M{n}\n" for n in range(6))
    said, stored = load(content, status=3)
    assert "keep 1 of 6 rows" in said
    assert "unique: 'zip', 'mayor';" in said
    assert stored == {}
    assert load(content, "--key town --value zip")[1] == {"Ely": "5"}


def test_a_repeat_far_into_a_pipe_is_refused_too(run, db):
    rows = "".join(f"w{n},{n}\n" for n in range(300)).encode()
    result = run("import", "db", "-", "--format", "csv", stdin=b"w,n\n" + rows + b"w7,x", status=3)
    assert "keep 300 of 301 rows" in result.error
    assert len(db) == 0


def test_a_guessed_key_may_repeat_where_no_row_is_lost(load):
    assert load("w,n\na,1\nb,2\na,1\n", "--value n")[1] == {"a": "1", "b": "2"}


def test_a_repeat_that_differs_only_outside_the_value_loses_no_row(load):
    assert load("w,n,m\na,1,x\nb,2,y\na,1,z\n", "--value n")[1] == {"a": "1", "b": "2"}


def test_a_repeat_that_differs_only_in_a_late_column_with_no_name_is_refused(load):
    rows = "".join(f"w{n},{n},\n" for n in range(300))
    assert "keep 300 of 301 rows" in load(f"w,n,\n{rows}w7,7,late\n", status=3)[0]


def test_several_keys_make_a_tuple(load):
    content = "shop,day,sold\nA,1,5\nA,2,6\nB,1,6\n"
    assert "give --key twice" in load(content, status=3)[0]
    options = "--key shop --key day --value sold"
    assert load(content, options)[1] == {("A", "1"): "5", ("A", "2"): "6", ("B", "1"): "6"}
    assert ("A", 2) in load(content, f"{options} --key-type str --key-type int")[1]
    assert load(content, "--key shop --value sold --value day")[1]["B"] == {"sold": "6", "day": "1"}


PAGE = '{"n": 2, "reply": {"hits": [{"who": {"id": %d}, "a.b": "x"}], "more": null}}\n'


def test_rows_and_keys_are_reached_inside_json(load):
    options = "--rows reply.hits --key who.id --value a.b"
    assert load(PAGE % 1, options, "a.json")[1] == {1: "x"}
    assert load(PAGE % 1 + PAGE % 2, options, "a.jsonl")[1] == {1: "x", 2: "x"}
    assert set(load(PAGE % 1, f"{options} --key a.b", "a.json")[1]) == {(1, "x")}


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("--rows data --key id", "give --rows one of: 'reply'"),
        ("--rows n --key id", "not a JSON object or array"),
        ("--rows reply.hits", "who.id"),
        ("--rows reply.hits --key who", "a dot reaches into an object"),
        ("--rows reply.hits --key who.name", "who.id"),
    ],
)
def test_a_wrong_path_into_json_says_what_is_there(load, options, advice):
    said, stored = load(PAGE % 1, options, "a.json", status=3)
    assert advice in said
    assert stored == {}
