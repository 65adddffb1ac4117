"""What each query must answer, worked out from plain Python keys with none of the store's code."""

import re

_TYPES = (int, bytes, str, tuple)


def order(key):
    return _TYPES.index(type(key)), tuple(map(order, key)) if type(key) is tuple else key


def starts_with(key, prefix):
    return type(key) is type(prefix) and key[: len(prefix)] == prefix


def scan_keys(keys, start=None, stop=None, *, prefix=None, reverse=False):
    return [
        key
        for key in sorted(keys, key=order, reverse=reverse)
        if (start is None or order(start) <= order(key))
        and (stop is None or order(key) < order(stop))
        and (prefix is None or starts_with(key, prefix))
    ]


def longest_prefix(keys, text):
    fitting = (key for key in keys if starts_with(text, key))
    return max(fitting, key=len, default=None)


def match(keys, pattern):
    wildcards = {"?": ".", "*": ".*"}
    tokens = re.findall(r"\\?.", pattern, re.DOTALL)
    regex = "".join(wildcards.get(token) or re.escape(token[-1]) for token in tokens)
    return [key for key in scan_keys(keys, prefix="") if re.fullmatch(regex, key, re.DOTALL)]


def near(keys, text, distance, swaps=False, nearest_first=False):
    edits = {key: edit_distance(key, text, swaps) for key in scan_keys(keys, prefix="")}
    found = [key for key in edits if edits[key] <= distance]
    return sorted(found, key=edits.get) if nearest_first else found


def edit_distance(first, second, swaps):
    above, row = None, list(range(len(second) + 1))
    for count, mine in enumerate(first, 1):
        earlier, above, row = above, row, [count]
        for at, theirs in enumerate(second):
            least = min(row[at] + 1, above[at + 1] + 1, above[at] + (mine != theirs))
            if swaps and at and count > 1 and (first[count - 2], mine) == (theirs, second[at - 1]):
                least = min(least, earlier[at - 1] + 1)
            row.append(least)
    return row[-1]
