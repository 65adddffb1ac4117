import pytest

import dststore
from tests.children import run_python

PROGRAM = """
    import _thread, logging, sys, time
    import dststore
    from dststore.primitives import fallback

    class Keep(logging.Handler):
        def emit(self, record):
            db["warnings"] = [*db["warnings"], record.getMessage()]

    fallback._MUCH_WORK = 300
    logging.getLogger("dststore").addHandler(Keep())
    with dststore.open(sys.argv[1]) as db:
        db["warnings"] = []
        db.update(dict.fromkeys(range(int(sys.argv[2]))))
        while _thread._count():
            time.sleep(0.01)
        print(*db["warnings"], sep="\\n")
"""


@pytest.mark.parametrize(("keys", "setting"), [(10, "try"), (1000, "try"), (1000, "skip")])
def test_much_work_without_the_compiled_core_gives_one_warning(path, keys, setting):
    lines = run_python(PROGRAM, path, keys, DSTSTORE_COMPILE=setting).splitlines()
    assert len(lines) == (not dststore.COMPILED and keys > 10 and setting != "skip")
    assert all("without its compiled core" in line for line in lines)
