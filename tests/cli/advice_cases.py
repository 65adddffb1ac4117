"""Each hint of `import`: a file that provokes it, and what following it must store."""

from dataclasses import dataclass


@dataclass
class Hint:
    content: str | bytes
    typed: str  # the file's name and the options, in which what the hint drops is [bracketed]
    printed: str  # a pattern for the hint, whose groups are typed next
    stored: dict
    chosen: str = ""  # the groups as {}, among what the hint leaves to the user


AB = {"1": "a", "2": "b"}
ROWS = "id,n\n1,a\n2,b\n"
MANY = {f"k{number}": "v" for number in range(250)}
MANY_ROWS = "".join(f"{key},v\n" for key in MANY)
OBJECTS = '{"id": "1", "n": "a"}\n{"id": "2", "n": "b"}\n'
ARRAY = '[{"id": "1", "n": "a"}, {"id": "2", "n": "b"}]'
CSV = "a.csv --value n"
JSON = "a.json --key id --value n"
NAME = r"""(\$?'.*?'|".*?")"""
ESCAPE = r"add (--escape \S+) if"
NO_QUOTES = "add (--no-quotes) if"
COMMENT = r"(--comment '.*?')"
LONG = "x" * 300_000

QUOTING = [
    Hint('id,n\n1,"a \\"b, c\\" d"\n', CSV, ESCAPE, {"1": 'a "b, c" d'}),
    Hint('id,n\n1,"5\\""\n2,"b"\n', CSV, ESCAPE, {"1": '5"', "2": "b"}),
    Hint('id,n\n1,"a \\"b\\"\nc"\n', CSV, ESCAPE, {"1": 'a "b"\nc'}),
    Hint("id,n\n1,a\\,b\n", CSV, ESCAPE, {"1": "a,b"}),
    Hint('id,n\n1,a \\"b\\"\n', CSV, ESCAPE, {"1": 'a "b"'}),
    Hint(f'id,n\n{MANY_ROWS}1,"\\"a\\""\n', CSV, ESCAPE, {**MANY, "1": '"a"'}),
    Hint('id\tn\n1\t"Hi" he said\n', "a.tsv --value n", NO_QUOTES, {"1": '"Hi" he said'}),
    Hint('id,n\n1,"open\n2,b\n', CSV, NO_QUOTES, {"1": '"open', "2": "b"}),
    Hint('id,n\n1,"\n2,"\n', CSV, NO_QUOTES, {"1": '"', "2": '"'}),
    Hint('id,n\n1,"a""b"\n', CSV + " [--escape '\"']", "drop --escape", {"1": 'a"b'}),
    Hint('id,n\n1,"\\""\n', CSV + " [--escape backslash]", r"as in (--escape \S+)", {"1": '"'}),
    Hint(ROWS, CSV + " --delimiter , [--escape ,]", "--escape and --delimiter must differ", AB),
]
TYPED = [
    Hint(
        "id,n\n1,1.9\n2,1.10\n",
        CSV + " --infer",
        f"(--type) {NAME} keeps",
        {"1": "1.9", "2": "1.10"},
    ),
    Hint("id\n1\n", "a.csv --infer", r"\((--key-type int) converts them", {1: {"id": 1}}),
    Hint(
        ROWS,
        CSV + " [--type id=int]",
        "drop its --type; (--key-type) converts",
        {1: "a", 2: "b"},
        "{} int",
    ),
    Hint(ROWS, CSV + " --row-numbers [--key id]", "so drop --key", {1: "a", 2: "b"}),
    Hint("s,n\nA,1\nA,2\nB,1\n", CSV, "or add (--row-numbers)", {1: "1", 2: "2", 3: "1"}),
    Hint(ARRAY, "a.json --value n", "add (--row-numbers), or", {1: "a", 2: "b"}),
    Hint('{"n": "a"}', "a.json [--row-numbers]", "drop --row-numbers", {"n": "a"}),
    Hint('{"n": "a"}', "a.json --row-numbers", "add (--format jsonl) for", {1: {"n": "a"}}),
    Hint('{"n": ["a"]}', "a.json --row-numbers", "member with (--rows)", {1: "a"}, "{} n"),
]
SHAPE = [
    Hint(
        "a;b,c\n1;2,3\n",
        "a.csv --value 2",
        f"or by {NAME}; say which with",
        {"1": "2,3"},
        "--delimiter {}",
    ),
    Hint(
        "a\tb,c\n1\t2,3\n",
        "a.csv --value 2",
        f"or by {NAME}; say which with",
        {"1": "2,3"},
        "--delimiter {}",
    ),
    Hint(
        "id:n\n1:a\n2:b,c\n3:d\n",
        "a.csv",
        "give (--delimiter) if",
        {"1": {"id": "1", "n": "a"}, "2": {"id": "2", "n": "b,c"}, "3": {"id": "3", "n": "d"}},
        "{} :",
    ),
    Hint("id,n\n1\n2,b\n", CSV, "add (--pad) to", {"1": "", "2": "b"}),
    Hint(
        "1\n2,b\n3,c\n",
        "a.csv --no-header",
        "add (--pad) if",
        {"1": {"1": "1", "2": ""}, "2": {"1": "2", "2": "b"}, "3": {"1": "3", "2": "c"}},
    ),
    Hint(
        "My,list\nid,n,a,b\n1,a,,\n2,b,,\n", "a.csv --value 2", r"add (--skip \d) if the table", AB
    ),
    Hint("Title\nn,m\n1,a,x\n2,b,y\n", CSV, r"add (--skip \d --row-names) if", AB),
    Hint("n,m\n1,a,x\n2,b,y\n", CSV, "add (--row-names) if", AB),
    Hint("n\n1,a\n2,b\n", "a.csv --value 2", "or (--row-names) if it is the header", AB),
    Hint("Title\n\nn\n1,a\n2,b\n", "a.csv --value 2", r"or (--skip \d --row-names) if", AB),
    Hint("Totals,\n7,8\n1,a\n2,b\n", "a.csv --value 2", r"add (--skip \d) if it is a title", AB),
    Hint("id,\n1,a\n2,b\n", "a.csv --value 2", r"or (--skip \d) if it is the header", AB),
    Hint(
        "Who,,Where\nid,n,town\n1,a,Ely\n2,b,Ayr\n",
        "a.csv --value 2",
        r"add (--skip \d) if it does",
        AB,
    ),
    Hint(
        "x,,z\nid,a,town\n1,b,Ely\n",
        "a.csv --value 2",
        r"or (--skip \d) if it is the header",
        {"id": "a", "1": "b"},
    ),
    Hint("1,a\n2,b\n", "a.csv --value 2", r"\((--no-header) stores it", AB),
    Hint(
        "Title\n\n\n1,a,x\n2,b,y\n", "a.csv --value 2", r"\((--no-header --skip \d) stores it", AB
    ),
    Hint(
        "Title\na,a,x\nb,c,y\n",
        "a.csv --value 2 --value 3",
        "add (--no-header.*) if",
        {"a": {"2": "a", "3": "x"}, "b": {"2": "c", "3": "y"}},
    ),
    Hint(
        "id,n,n\n1,x,a\n2,y,b\n",
        "a.csv",
        "give (--key) and one (--value) by number",
        AB,
        "{} 1 {} 3",
    ),
    Hint("1,a\n2,b\n", "a.csv --value 2 --no-header [--row-names]", "--row-names, not both", AB),
]
COLUMNS = [
    Hint(ROWS, CSV + " [--key x]", f"give (--key) one of: {NAME}", AB),
    *(
        Hint(f'"{name}",n\n1,a\n2,b\n', CSV + " [--key x]", f"give (--key) one of: {NAME}", AB)
        for name in (
            "owner's id",
            "a\\b",
            "two\nlines",
            "the number that the office gave to the form",
        )
    ),
    Hint(
        "Id,ID,n\n1,x,a\n2,y,b\n",
        CSV + " [--key id]",
        f"any of {NAME}.* the exact name",
        AB,
        "--key {}",
    ),
    Hint(
        "t,id,n\nx,1,a\nx,2,b\n",
        CSV,
        f"give (--key) one of the columns that are unique: {NAME}",
        AB,
    ),
    Hint(
        "t,c,c,n\nx,1,z,a\nx,2,z,b\n",
        CSV,
        f"give (--key) one of the columns that are unique: {NAME}",
        AB,
    ),
    Hint("t,id,n\nx,1,a\nx,2,b\n", CSV, f"give (--key) {NAME} to keep", {"x": "b"}),
    Hint(
        "s,n\nA,1\nA,2\nB,1\n",
        CSV,
        "give (--key) twice",
        {("A", "1"): "1", ("A", "2"): "2", ("B", "1"): "1"},
        "{0} s {0} n",
    ),
    Hint(
        ROWS, CSV + " [--key-type int] --key n", "which --key-type int needs", {"a": "a", "b": "b"}
    ),
    Hint(
        ROWS,
        CSV + " [--key-type json] --key n",
        "which --key-type json needs",
        {"a": "a", "b": "b"},
    ),
    Hint(
        "id,n\n1,2\n",
        CSV + " --key id --key n --key-type int [--key-type int --key-type int]",
        "give --key-type once",
        {(1, 2): "2"},
    ),
]
COMMENTS = [
    Hint("id,n\n1,a\n# gone\n2,b\n", CSV, COMMENT, AB),
    Hint("id,n\n1,a\n-- gone, for now\n2,b\n", CSV, COMMENT, AB),
    Hint("id,n\n#fff,a\n# gone\n", CSV, COMMENT, {"#fff": "a"}),
    Hint("id,n\n# one\n1,a\n// two\n2,b\n", CSV + " --comment '#'", COMMENT, AB),
    Hint("# by Q, daily\nid,n\n1,a\n2,b\n", "a.csv --value 2", COMMENT, AB),
    Hint('"# by Q",daily\nid,n\n1,a\n2,b\n', "a.csv --value 2", r"add (--skip \d) to skip", AB),
    Hint(
        "#id,n\nname,size\n",
        "a.csv --value 2",
        r"or (--skip \d) if it is the header",
        {"name": "size"},
    ),
    Hint("# by Q\nid,n\n# 1,a\n", CSV, r"or (--skip \d) to store it", {"# 1": "a"}),
    Hint("# tags\n#fig\n", "a.txt", COMMENT, {"#fig": True}),
    Hint("# primes\n2\n", "a.txt --key-type int", COMMENT, {2: True}),
    Hint("// today\n" + ARRAY, JSON, COMMENT, AB),
    Hint(ARRAY + "\n// the end\n", JSON, COMMENT, AB),
    Hint('{\n  // today\n  "a": 1\n}', "a.json", COMMENT, {"a": 1}),
]
FORMATS = [
    Hint(
        ROWS,
        "a.txt",
        "add (--format csv) or",
        {"1": {"id": "1", "n": "a"}, "2": {"id": "2", "n": "b"}},
    ),
    Hint("a,b\nc,d\n", "a.txt", "or (--format lines)", {"a,b": True, "c,d": True}),
    Hint(ROWS, "a.json --value n", "add (--format csv) or", AB),
    Hint(ROWS, "a.json --value n --pad", "add (--format csv) if", AB),
    Hint(ARRAY, JSON + " [--pad --skip 0]", "--pad and --skip have no meaning.* drop them", AB),
    Hint(f'{{"r": {ARRAY}}}', "a.csv --rows r --key id --value n", "add (--format json) if", AB),
    Hint("id,n\n1,é\n".encode("cp1252"), CSV, "add (--encoding cp1252)", {"1": "é"}),
    Hint(
        "id,n\n1,ā\n".encode("cp1257"),
        CSV + " --encoding ascii",
        "needs another (--encoding)",
        {"1": "ā"},
        "{} cp1257",
    ),
    Hint(
        "id,n\n1,ť\n".encode("cp1250"), CSV, r"give (--encoding) the file's own \((\w+)", {"1": "ť"}
    ),
    Hint(
        "a\0b\nc\n", "a.txt", r"give its (--encoding), such as ([\w-]+)", {"a\0b": True, "c": True}
    ),
    Hint(
        '{"key": "a", "value": 1}\n',
        "a.jsonl",
        r"give (--key)\)",
        {"a": {"key": "a", "value": 1}},
        "{} key",
    ),
    Hint(
        OBJECTS,
        "a.jsonl --format export",
        "give (--format jsonl) and (--key)",
        AB,
        "{} {} id --value n",
    ),
    Hint(
        '{"table": "a", "key": 1, "value": 2}\n{"key": 3, "value": 4}\n',
        "a.jsonl [--table t]",
        "drop --table",
        {3: 4},
    ),
]
OF_JSON = [
    Hint(
        '{"x": 1.5, "y": null, "id": "1", "n": "a"}\n',
        "a.jsonl --value n",
        f"with (--key): {NAME}",
        {"1": "a"},
    ),
    Hint(
        '[{"a": {"b": {"id": 7}}, "n": "a"}]',
        "a.json --value n [--key a]",
        r"as in (--key '.*?')",
        {7: "a"},
    ),
    Hint('[{"id": 1.5, "n": "a"}]', JSON, "(--key-type str) stores", {"1.5": "a"}),
    Hint(
        '[{"id": [1], "n": "a"}]',
        JSON + " [--key-type int]",
        "a number for --key-type int",
        {(1,): "a"},
    ),
    Hint(ARRAY, JSON + " [--rows data]", "so drop --rows", AB),
    Hint('{"a": 1}', "a.json [--rows data]", "; drop --rows", {"a": 1}),
    Hint(
        f'{{"count": 2, "hits": {ARRAY}}}',
        JSON + " --rows data",
        f"give (--rows) one of: {NAME}",
        AB,
    ),
    Hint(
        f'{{"count": 2, "hits": {ARRAY}}}',
        JSON + " --rows count",
        "give (--rows) the member",
        AB,
        "{} hits",
    ),
    Hint(f'{{"count": 2, "hits": {ARRAY}}}', JSON, "name it with (--rows)", AB, "{} hits"),
    Hint('{"count": 2}', "a.json [--key id]", "or drop --key and --value", {"count": 2}),
    Hint(f'{{"hits": {ARRAY}}}', JSON, r"give (--rows '.*?')", AB),
    Hint(f'{{"reply": {{"hits": {ARRAY}}}}}', JSON, r"or add (--rows '.*?')", AB),
    Hint(
        f'{{"hits": {ARRAY}}}',
        "a.json",
        r"\((--rows '.*?') stores each by its (--key)",
        AB,
        "{} {} id --value n",
    ),
    Hint(
        f'{{"id": "1", "n": "a", "x": "{LONG}"}}\n{OBJECTS}',
        "a.json",
        "give (--format jsonl) and (--key)",
        AB,
        "{} {} id --value n",
    ),
]
HINTS = [*QUOTING, *SHAPE, *COLUMNS, *COMMENTS, *FORMATS, *OF_JSON, *TYPED]
