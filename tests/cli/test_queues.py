import pytest

import dststore

COUNTS = {"ready": 2, "delayed": 1, "claimed": 1, "failed": 1}


@pytest.fixture(autouse=True)
def mail(db):
    mail = db.queue("mail", attempts=1)
    for number in range(5):
        mail.put((number, b"x"), delay=1000 * (number == 4))
    mail.claim().retry()
    mail.claim()
    return mail


def test_a_queue_is_shown_as_a_queue(run, db):
    db.table("people")
    line = "queue       mail: 2 ready, 1 delayed, 1 claimed, 1 failed"
    assert run("tables", "db").lines == ["people", "mail (queue)"]
    assert run("tables", "db", "--json").json[1] == {"name": "mail", "queue": COUNTS}
    assert line in run("stats", "db").lines
    assert run("stats", "db", "--table", "mail").lines == [line]
    assert run("stats", "db", "--json").json["queues"] == {"mail": COUNTS}
    assert "queues" not in run("stats", "db", "--table", "people", "--json").json


def test_an_export_keeps_a_queue(run):
    run("import", "copy", "-", stdin=run("export", "db").raw)
    with dststore.open("copy") as copy:
        mail = copy.queue("mail")
        assert mail.counts()._asdict() == COUNTS
        assert (mail.claim(0).value, mail.put(5)) == ((2, b"x"), 6)


def test_an_import_does_not_mix_two_queues(run, mail):
    exported = run("export", "db").raw
    mail.put(5)
    assert "already has a queue" in run("import", "db", "-", stdin=exported, status=3).error
    assert mail.put(6) == 7


def test_a_queue_that_is_named_as_a_table_is_pointed_out(run):
    assert "'.dststore/queue/mail'" in run("list", "db", "--table", "mail", status=3).error
