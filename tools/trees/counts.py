"""The baselines' depths. They are counts, so they can be found earlier, on a busy machine."""

from __future__ import annotations

import itertools
import json
import operator
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

from tools.trees import baselines
from tools.trees.bare import Depths

_TREES = {
    "AVL": baselines.avl_depths,
    "red-black": baselines.red_black_depths,
    "plain BST": baselines.plain_depths,
}


class Counts:
    """Remembers the depths for each order of keys, in a file if it is given one."""

    def __init__(self, path: Path | None = None) -> None:
        self._path = path
        self._known = json.loads(path.read_text()) if path and path.exists() else {}

    def depths(self, keys: Sequence[bytes], trees: Sequence[str]) -> dict[str, Depths]:
        # Descending keys build the mirror image of each tree, which has the same depths.
        is_sorted = any(all(map(op, keys, _but_first(keys))) for op in (operator.lt, operator.gt))
        order = "sorted" if is_sorted else b"".join(keys[:: len(keys) // 8 + 1]).hex()
        known = self._known.setdefault(f"{len(keys)} {order}", {})
        if missing := [tree for tree in trees if tree not in known]:
            ranks = list(range(1, len(keys) + 1)) if is_sorted else baselines.ranks_of(keys)
            known.update((tree, astuple(_TREES[tree](ranks))) for tree in missing)
            if self._path:
                self._path.write_text(json.dumps(self._known))
        return {tree: Depths(*known[tree]) for tree in trees}


def _but_first(keys: Sequence[bytes]) -> itertools.islice[bytes]:
    return itertools.islice(keys, 1, None)
