"""Decides what the state of an instance has to hold, and builds the instance from it again.

What is stored always wins. A class's hooks run only to add what the state lacks, and a write
rehearses the read whenever they will.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, Protocol

from dststore.codec.identity import can_change
from dststore.codec.limits import PICKLE_IT, Refusal, type_name
from dststore.codec.records.hooks import Hooks
from dststore.codec.records.layouts import (
    ITEMS,
    NO_VALUE,
    Holdings,
    Layout,
    Notes,
    native_base,
)
from dststore.codec.records.likeness import Comparison, Copier, Unknown, fill

# The attributes, by their holder's id, that the hooks of an enclosing instance will set again.
Links = dict[tuple[int, str], Any]


class Keeper(Protocol):
    can_pickle: bool

    def keeps_type(self, value: Any) -> bool: ...
    def keeps_attribute(self, value: Any, owner: Any) -> bool: ...


class Record:
    """Stores and reads the instances of one class."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout

    @functools.cached_property
    def _hooks(self) -> Hooks:
        return Hooks(self.layout)

    @functools.cached_property
    def _is_simple(self) -> bool:
        """Whether only its `__dict__` can hold more than the fields, and no hook needs to run."""
        layout = self.layout
        return (
            (layout.base is object or hasattr(layout.kind, "_make") and layout.base is tuple)
            and layout.slots.keys() <= layout.declared.keys()
            and not (layout.managed or self._hooks.is_open or self._hooks.assigned)
        )

    # Writing

    def state_of(self, value: Any, keeper: Keeper, links: Links, is_shared: bool = False) -> Any:
        """With `is_shared`, the state is for `restore`, and other objects may hold its parts."""
        layout = self.layout
        is_simple = self._is_simple and type(value) is layout.kind
        if is_simple and (state := layout.quick_state(value)) is not None:
            return state
        held = self._holdings(value, links)
        lost = [
            name
            for name in held
            if name not in layout.declared
            and name != ITEMS  # They are stored as fields are.
            and not keeper.keeps_attribute(held[name], value)
        ]
        kept = {name: held[name] for name in held if name not in lost}
        unset = [name for name in layout.fields if name not in held]
        notes = _notes(unset=unset, derived=lost)
        is_complete = layout.declared.keys() <= {*held, *unset}
        if lost or layout.managed or not is_complete or self._needs_hooks(kept, notes, is_shared):
            notes = self._rehearse(value, held, kept, notes, keeper, links, is_shared)
        return layout.join(kept, notes)

    def _holdings(self, value: Any, links: Links) -> Holdings:
        layout, kind = self.layout, type(value)
        if not layout.is_whole or kind is not layout.kind and native_base(kind) is not layout.base:
            problem = f"it would lose what it holds as a {type_name(native_base(kind))}"
            raise Refusal(value, problem, f"register converters for it, or {PICKLE_IT}")
        held = layout.holdings(value)
        if links:
            held = {name: held[name] for name in held if (id(value), name) not in links}
        if kind is not layout.kind:  # Its class's caches go with its class.
            held = {n: held[n] for n in held if n in layout.declared or n == ITEMS}
        return held

    def _rehearse(
        self,
        value: Any,
        held: Holdings,
        kept: Holdings,
        notes: Notes,
        keeper: Keeper,
        links: Links,
        is_shared: bool,
    ) -> Notes:
        """Read a copy of what is to be stored, and return the notes that make it right."""
        layout, lost = self.layout, notes.get("derived", [])
        copier = Copier(keeper.keeps_type, NO_VALUE if keeper.can_pickle else value)
        failure = None
        try:
            stored = copier.copy(kept)
            twin = self._complete(self._made(stored, notes), stored, notes, is_shared)[0]
            surplus = [name for name in layout.holdings(twin) if name not in held]
            surplus = [name for name in surplus if (id(value), name) not in links]
            if not (wrong := self._differences(twin, value, held)):
                links.update({(id(part), name): part for part, _, name in copier.links})
                return {**notes, **_notes(unset=[*notes.get("unset", ()), *surplus])}
        except Exception as error:
            wrong, failure = [], error
        if lost := [name for name in lost if name in wrong] or lost:
            problem = (
                f"its attribute {lost[0]!r}, a {type_name(type(held[lost[0]]))}, can neither be "
                "stored as it is nor be derived again from the fields"
            )
            remedy = "register converters for either class"
            remedy += "" if keeper.can_pickle else f", or {PICKLE_IT}"
            raise Refusal(value, problem, remedy) from failure
        unset = [name for name in layout.declared if name not in held]
        notes = _notes(unset=unset, whole=True)
        if layout.managed:
            self._refuse_unless_readable(value, Copier().copy(kept), notes)
        return notes

    def _refuse_unless_readable(self, value: Any, stored: Holdings, notes: Notes) -> None:
        try:
            self._complete(self._made(stored, notes), stored, notes, False)
        except Exception as error:
            problem = f"it could not be read again ({error})"
            raise Refusal(value, problem, "register converters for it") from error

    def _differences(self, twin: Any, value: Any, held: Holdings) -> list[str]:
        """`getattr` finds a cached property too, which is derived when it is asked for."""
        found = self.layout.holdings(twin)
        wrong = []
        for name, item in held.items():
            comparison = Comparison(loosely=name in self.layout.declared or name == ITEMS)
            other = found[name] if name in found else getattr(twin, name, NO_VALUE)
            if not comparison.assuming(twin, value).same(other, item):
                wrong.append(name)
        return wrong

    # Reading

    def build(self, state: Any) -> Any:
        if self._is_simple and (instance := self.layout.quick_build(state)) is not None:
            return instance
        stored, notes = self._open(state)
        return self._finish(self._made(stored, notes), stored, notes, False)

    def prefill(self, instance: Any, state: Any) -> None:
        """Give a blank instance what is stored, while its parts may still be incomplete."""
        self._fill(instance, *self._open(state))

    def restore(self, instance: Any, state: Any) -> None:
        """Add what `prefill` could not."""
        if self._finish(instance, *self._open(state), True) is not instance:
            raise TypeError(f"a shared {self.layout.kind.__name__} cannot be made by its __new__")

    def _open(self, state: Any) -> tuple[Holdings, Notes]:
        fields, notes = self.layout.split(state)
        if not fields.keys() <= self.layout.declared.keys():
            fields = self._migrated(fields)
        return {**fields, **notes.get("attributes", {})}, notes

    def _migrated(self, fields: Holdings) -> Holdings:
        """A constructor may still take a field that the class has given up."""
        kept = Copier().copy({n: fields[n] for n in fields if n in self.layout.declared})
        found = self.layout.holdings(self.layout.kind(**self._hooks.arguments(fields)))
        for name in self._hooks.arguments(kept).keys() & kept.keys():
            if not Comparison(loosely=True).same(kept[name], found[name]):
                raise TypeError(f"its constructor changes the stored field {name!r}")
        return {**found, **kept}

    def _finish(self, instance: Any, stored: Holdings, notes: Notes, is_shared: bool) -> Any:
        instance, doubtful = self._complete(instance, stored, notes, is_shared)
        if doubtful:
            raise ValueError(
                f"{doubtful[0]!r} is not stored, and {self.layout.kind.__name__} derives it from "
                "input that is not stored either; register encode and decode functions that "
                "supply it"
            )
        return instance

    def _needs_hooks(self, stored: Holdings, notes: Notes, is_shared: bool) -> bool:
        """A derived attribute that can change may share parts with the fields, as no copy does."""
        hooks = self._hooks
        if "derived" in notes or "whole" in notes:
            return "derived" in notes
        if hooks.is_open and not is_shared:
            return True
        for name in hooks.assigned.difference(notes.get("unset", ())):
            if name not in stored or not is_shared and can_change(stored[name]):
                return True
        return False

    def _complete(
        self, instance: Any, stored: Holdings, notes: Notes, is_shared: bool
    ) -> tuple[Any, list[str]]:
        """The instance, and the attributes that it was given but that may be wrong."""
        hooks, unset = self._hooks, notes.get("unset", ())
        gained = self._gained(stored, notes)
        is_wanted = bool(gained) and (hooks.is_open or not hooks.mentioned.isdisjoint(gained))
        doubtful: list[str] = []
        if is_wanted or self._needs_hooks(stored, notes, is_shared):
            instance, doubtful = self._derive(instance, stored, notes, gained, is_shared)
        for name in unset:
            self.layout.drop(instance, name)
        for name in self.layout.managed:
            found = self.layout.get(instance, name)
            if name in stored and not Comparison(loosely=True).same(stored[name], found):
                raise ValueError(f"the descriptor of the field {name!r} changes what is stored")
        return instance, doubtful

    def _gained(self, stored: Holdings, notes: Notes) -> list[str]:
        """The fields that the class has gained since the state was written."""
        unset = notes.get("unset", ())
        return [name for name in self.layout.declared if name not in stored and name not in unset]

    def _made(self, stored: Holdings, notes: Notes) -> Any:
        self._fill(instance := self.layout.blank(stored), stored, notes)
        return instance

    def _fill(self, instance: Any, stored: Holdings, notes: Notes) -> None:
        layout, gained = self.layout, self._gained(stored, notes)
        if not gained:
            return fill(layout, instance, stored)
        for name in layout.declared:  # In order, since a default may depend on earlier fields.
            item = layout.default(name, instance) if name in gained else stored.get(name, NO_VALUE)
            is_required = name in gained and item is NO_VALUE and layout.argument(name)
            if is_required and (layout.is_fixed or name not in self._hooks.optional):
                raise TypeError(f"the stored {layout.kind.__name__} lacks the field {name!r}")
            if item is not NO_VALUE and (name in gained or name not in layout.managed):
                layout.put(instance, name, item)
        fill(layout, instance, stored)

    def _derive(
        self, instance: Any, stored: Holdings, notes: Notes, gained: list[str], is_shared: bool
    ) -> tuple[Any, list[str]]:
        """Run the hooks, and undo whatever they do to what is stored."""
        layout, hooks = self.layout, self._hooks
        start = layout.holdings(instance)
        backup = Copier().copy(start)
        inputs = {name: stored[name] for name in layout.declared if name in stored}
        for name in () if layout.managed else stored.keys() - inputs.keys():
            layout.drop(instance, name)
        has_failed = False
        try:
            instance = hooks.run(instance, inputs)
        except Exception:
            has_added = hooks.assigned or layout.holdings(instance).keys() - start.keys()
            is_known = bool(notes) or not has_added
            if "derived" in notes or not is_known or hooks.mentioned.intersection(gained):
                raise
            has_failed = True  # It refuses its own results, and nothing says that more is missing.
        found = layout.holdings(instance)

        def is_intact(name: str, holdings: Holdings) -> bool:
            comparison = Comparison(loosely=name in inputs, owner=instance)
            return comparison.same(backup[name], holdings.get(name, NO_VALUE))

        changed = [n for n in (start if has_failed else stored) if not is_intact(n, found)]
        repairs = {
            name: start[name] if is_intact(name, start) else backup[name] for name in changed
        }
        if is_shared and any(repairs[name] is not start[name] for name in changed):
            raise ValueError("its hooks change a field in place, which other objects may share")
        added = [name for name in found if name not in stored]
        if layout.is_fixed and changed:
            held = {**found, **repairs}
            fill(layout, instance := layout.blank(held), held)
        fill(layout, instance, repairs)
        if has_failed:
            for name in found.keys() - start.keys():
                layout.drop(instance, name)
            return instance, []
        vouched = {*notes.get("derived", ()), *notes.get("unset", ())}
        added = [
            name
            for name in added
            if name not in vouched
            and type(found[name]).__module__ != "_thread"  # A lock holds nothing.
            and (name in hooks.mentioned or name not in start or not is_intact(name, found))
        ]
        lost = [name for name in changed if name in inputs]
        if added and (lost or hooks.lacks_input):
            again, is_done = self._probe(backup, inputs, lost)
            return instance, [n for n in added if not is_done or _differ(found, again, n)]
        # A field that a second run leaves alone may yet have been changed by the first.
        if early := [name for name in added if name in hooks.early]:
            again, _ = self._probe(backup, inputs, hooks.rewritten)
            return instance, [n for n in early if _differ(found, again, n)]
        return instance, []

    def _probe(
        self, start: Holdings, inputs: Holdings, lost: Iterable[str]
    ) -> tuple[Holdings, bool]:
        """What the hooks give without the `lost` fields or any `InitVar`, and whether they end."""
        layout = self.layout
        start = Copier().copy({name: start[name] for name in start if name in layout.declared})
        start.update(dict.fromkeys(lost, Unknown()))
        probe = layout.blank(start)
        try:
            fill(layout, probe, start)
            probe = self._hooks.run(probe, {n: start[n] for n in inputs}, knows_input=False)
        except Exception:
            return {} if layout.managed else layout.holdings(probe), False
        return layout.holdings(probe), True


def _differ(found: Holdings, again: Holdings, name: str) -> bool:
    return not Comparison().same(found[name], again.get(name, NO_VALUE))


def _notes(**entries: Any) -> Notes:
    return {name: entry for name, entry in entries.items() if entry}
