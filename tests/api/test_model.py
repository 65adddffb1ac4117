"""A store agrees with a dict through any sequence of calls."""

import pytest
from hypothesis import seed, settings
from hypothesis.stateful import run_state_machine_as_test

import dststore
from tests.model import StoreMachine

# The default index deepens its directory on passing these many keys.
DIRECTORY_GROWS_AT = (64, 192, 768)


def explore(index, size, examples):
    @seed(f"{index} {size}")  # Or every test would draw the same steps.
    def new_machine():
        return StoreMachine(index, size)

    examples *= 4 if dststore.COMPILED else 1
    run_state_machine_as_test(
        new_machine, settings=settings(max_examples=examples, stateful_step_count=40)
    )


def test_from_empty(index):
    explore(index, 0, examples=10)


def test_from_hundreds_of_keys(index):
    explore(index, 300, examples=3)


@pytest.mark.parametrize("size", DIRECTORY_GROWS_AT[:2])
def test_from_just_before_the_directory_grows(size):
    explore("dst", size - 2, examples=4)


@pytest.mark.parametrize("size", DIRECTORY_GROWS_AT)
def test_readers_rollback_and_recovery_while_the_directory_is_half_grown(size):
    machine = StoreMachine("dst", size - 2)
    try:
        before = machine.store.outline(1).label
        machine.open_iterator(None, "items", 2)
        machine.change_and_roll_back(None, size, 10, with_readers=False)
        machine.change_and_roll_back(None, size, 10, with_readers=True)
        assert machine.store.outline(1).label == before

        machine.put_many(None, size, 6, None)
        half_grown = machine.store.outline(1).label
        machine.open_snapshot()
        machine.change_and_roll_back(None, 2 * size, 70, with_readers=True)
        machine.recover_a_copy("r")
        machine.pop_many(None, 0, 3)
        machine.put_many(None, 3 * size, 70, None)
        assert len({before, half_grown, machine.store.outline(1).label}) == 3
        machine.go_on_in_a_copy()
        machine.find_everything()
    finally:
        machine.teardown()
