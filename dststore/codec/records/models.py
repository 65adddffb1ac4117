"""Where a pydantic model keeps its fields, extra fields and private attributes."""

from __future__ import annotations

from typing import Any

from dststore.codec.records.layouts import Holdings, Layout, Notes, pydantic_default

_EXTRA, _FIELDS_SET = "__pydantic_extra__", "__pydantic_fields_set__"


class ModelLayout(Layout):
    def __init__(self, kind: Any) -> None:
        super().__init__(kind, list(kind.model_fields), bool(kind.model_config.get("frozen")))
        self._private = kind.__private_attributes__
        self.declared = dict.fromkeys([*self.fields, *self._private, _EXTRA, _FIELDS_SET])
        self.managed = []

    def _declared_of(self, instance: Any) -> Holdings:
        held = {name: item for name, item in vars(instance).items() if name in self._public}
        held.update(instance.__pydantic_private__ or ())
        held[_EXTRA], held[_FIELDS_SET] = instance.__pydantic_extra__, instance.model_fields_set
        return held

    def blank(self, held: Holdings) -> Any:
        model = super().blank(held)
        object.__setattr__(model, _FIELDS_SET, set())
        if not self.kind.__pydantic_root_model__:
            object.__setattr__(model, _EXTRA, None)
        if self._private or not self.kind.__pydantic_root_model__:
            object.__setattr__(model, "__pydantic_private__", {} if self._private else None)
        return model

    def put(self, instance: Any, name: str, item: Any) -> None:
        if name in self._private:
            instance.__pydantic_private__[name] = item
        elif name not in (_EXTRA, _FIELDS_SET):
            super().put(instance, name, item)
        elif item is not None:
            object.__setattr__(instance, name, item)

    def drop(self, instance: Any, name: str) -> None:
        (instance.__pydantic_private__ or {}).pop(name, None)
        super().drop(instance, name)

    def default(self, name: str, instance: Any) -> Any:
        if name not in self._private:
            return pydantic_default(self.kind.model_fields[name], dict(vars(instance)))
        return pydantic_default(self._private[name], dict(vars(instance)))

    def argument(self, name: str) -> str | None:
        return name if name in self._public else None

    def join(self, held: Holdings, notes: Notes) -> Any:
        """A fifth item keeps an older reader from misreading."""
        fields = {name: item for name, item in held.items() if name in self._public}
        private = {name: item for name, item in held.items() if name in self._private}
        beside = {name: item for name, item in held.items() if name not in self.declared}
        extra, given = held[_EXTRA], held[_FIELDS_SET]
        unset = sorted(fields.keys() - given)
        if {*fields, *(extra or ())}.difference(unset) != given:
            beside[_FIELDS_SET] = set(given)
        notes = {"attributes": beside, **notes} if beside else notes
        return [fields, unset, extra, private if self._private else None, *[notes] * bool(notes)]

    def split(self, state: Any) -> tuple[Holdings, Notes]:
        fields, unset, extra, private, notes = state if len(state) == 5 else (*state, {})
        if unknown := fields.keys() - self._public:
            raise TypeError(f"{self.kind.__name__} has no field {min(unknown)!r}")
        if extra is None and self.kind.model_config.get("extra") == "allow":
            extra = {}
        given = {*fields, *(extra or ())}.difference(unset)
        private = private or {}
        if former := {name: private[name] for name in private if name not in self._private}:
            notes = {**notes, "attributes": {**former, **notes.get("attributes", {})}}
        private = {name: private[name] for name in private if name in self._private}
        return {**fields, **private, _EXTRA: extra, _FIELDS_SET: given}, notes

    def bare_state(self, instance: Any) -> Any:
        return self.join(self._declared_of(instance), {})[:4]

    def quick_state(self, instance: Any) -> Any:
        fields, given = vars(instance), instance.__pydantic_fields_set__
        if self._private or instance.__pydantic_extra__ is not None:
            return None
        is_all = fields.keys() == self._public and given <= self._public
        return [dict(fields), sorted(self._public - given), None, None] if is_all else None

    def quick_build(self, state: Any) -> Any:
        is_closed = not self._private and self.kind.model_config.get("extra") != "allow"
        if not is_closed or state[2:] != [None, None] or list(state[0]) != self.fields:
            return None
        model = self.blank({})
        vars(model).update(state[0])
        model.__pydantic_fields_set__.update(self._public.difference(state[1]))
        return model
