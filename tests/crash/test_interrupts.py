import pytest

import dststore
from tests.crash import interrupts, sigint
from tests.crash.scenarios import SCENARIOS

pytestmark = pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")


def test_after_a_real_sigint_every_process_goes_on(tmp_path, index):
    seed = dststore.INDEXES.index(index)
    assert sigint.run(tmp_path, index, seed, signals=4)["signals"] == 4


@pytest.mark.skipif(dststore.COMPILED, reason="compiled code has no lines to trace")
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_after_an_interrupt_at_any_line_every_handle_goes_on(tmp_path, scenario):
    for share, index in enumerate(dststore.INDEXES):

        def choose(lines, share=share):
            every = len(lines) // 25
            return range(share * every, len(lines), 5 * every)

        assert interrupts.interrupt(tmp_path, index, scenario, choose)["interrupts"] >= 5


@pytest.mark.skipif(dststore.COMPILED, reason="compiled code has no lines to trace")
@pytest.mark.parametrize(
    ("file", "scenario"),
    [
        ("sharing/connection.py", "durable"),
        ("sharing/writer.py", "durable"),
        ("sharing/connection.py", "transaction"),
        ("sharing/steps.py", "transaction"),
        ("sharing/edits.py", "transaction"),
        ("sharing/turns.py", "transaction"),
        ("sharing/scope.py", "transaction"),
    ],
)
def test_after_an_interrupt_at_each_line_of_a_file_every_handle_goes_on(tmp_path, file, scenario):
    def choose(lines):
        return {line: nth for nth, line in enumerate(lines) if line[0] == file}.values()

    assert interrupts.interrupt(tmp_path, "dst", scenario, choose)["interrupts"] > 10
