"""The field indexes that the suites create, and a search of each with its answer in Python."""

from dststore import field

UNIQUE = ("id",)
SEARCHES = {
    UNIQUE: (field("id") >= "", lambda value: value["id"] >= ""),
    ("rank",): (field("rank") < 3, lambda value: value["rank"] < 3),
    ("tags",): (field("tags").has("a"), lambda value: "a" in value["tags"]),
    ("land", "rank"): (
        (field("land") == "DE") & (field("rank") > 0),
        lambda value: value["land"] == "DE" and value["rank"] > 0,
    ),
}


def record(key, rank, tags="ab"):
    return {"id": repr(key), "rank": rank, "land": "FR" if rank == 2 else "DE", "tags": list(tags)}


def expect_right_searches(table, values):
    records = {key: value for key, value in values.items() if type(value) is dict and "id" in value}
    for index in table.indexes():
        condition, test = SEARCHES[index.fields]
        found = table.find(condition)
        assert "index on" in found.explain()
        expected = [key for key, value in records.items() if test(value)]
        assert sorted(found.keys(), key=repr) == sorted(expected, key=repr), f"{index} is wrong"
