"""Seeded random classes. DSTSTORE_CLASSES sets how many."""

import os
import pickle
import random
import sys

import pytest

import dststore
from dststore import Foreign
from tests.codec.generated import Recipe, described
from tests.codec.test_user_types import codec_of

COUNT = int(os.environ.get("DSTSTORE_CLASSES", "300"))
CHANGES_FIELDS = {"scales", "appends", "normalises", "runs once"}


def examples():
    for seed in range(COUNT):
        recipe = Recipe(random.Random(seed))
        module = recipe.load()
        yield recipe, module.Kind, module.make()
    del sys.modules[module.__name__]


def through_pickle(value):
    try:
        return described(pickle.loads(pickle.dumps(value)))
    except (TypeError, AttributeError, AssertionError):
        return None


@pytest.mark.parametrize("pickles", [False, True])
def test_an_instance_comes_back_whole_as_under_pickle(path, pickles):
    agreed = 0
    for recipe, kind, value in examples():
        before = described(value)
        with dststore.open(path, codec=codec_of(kind, pickle=pickles)) as db:
            try:
                db.update(once=value, twice=[value, {"again": value}])
            except TypeError as error:
                # Only a hook that cannot run again, to make a lock or the like, excuses this.
                assert "nor be derived again" in str(error), recipe.source
                assert recipe.traits & {"runs once", "appends"}, recipe.source
                assert not pickles or through_pickle(value) is None, recipe.source
                continue
            first, inner = db["twice"]
            for found in (value, db["once"], first, inner["again"]):
                assert described(found) == before, recipe.source
        assert not pickles or recipe.family == "named tuple" or first is inner["again"]
        agreed += through_pickle(value) == before
    assert agreed > COUNT * 0.6


def test_a_state_of_only_the_fields_is_read_rightly_or_not_at_all(path):
    derived = 0
    for recipe, kind, value in examples():
        if recipe.after or recipe.family == "enum" or recipe.traits & {"partial", "unset"}:
            continue  # Then the fields do not say all.
        state = {name: getattr(value, name) for name in recipe.types}
        if recipe.family == "model":
            state = [state, [], value.__pydantic_extra__, value.__pydantic_private__]
        elif "private" in recipe.traits:
            state["_private"] = value._private
        with dststore.open(path, codec=codec_of(kind)) as db:
            db["key"] = Foreign("Kind", state)
            try:
                found = db["key"]
            except dststore.Error:
                assert recipe.traits & {*CHANGES_FIELDS, "uses InitVar"}, recipe.source
                assert recipe.traits & {"derives", "uses InitVar"}, recipe.source
                continue
        assert described(found) == described(value), recipe.source
        derived += "derives" in recipe.traits
    assert derived > COUNT * 0.03
