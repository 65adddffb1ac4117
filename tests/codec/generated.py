"""Random classes as source text, and a description of objects that is not the library's."""

import collections
import enum
import re
import sys
import threading
import types

PRELUDE = """
import collections, dataclasses, enum, functools, re, threading, typing
import attrs, pydantic
put = object.__setattr__
def doubled(value):
    return value * 2
"""
FAMILIES = ["dataclass", "attrs", "model", "pydantic dataclass", "named tuple", "enum"]
VALUES = {"int": ["0", "-7", "2**70"], "str": ["''", "'Ab é'"], "list": ["[]", "[1, (2.5, None)]"]}
DERIVED = [
    "repr(self.{0})",
    "[self.{0}, 1]",
    "threading.Lock()",
    "re.compile('a+')",
    "collections.Counter('aab')",
    "{{'fresh': set()}}",
]


class Recipe:
    """`source` defines the classes `Base` and `Kind`, and `make()`."""

    def __init__(self, random):
        self.random = random
        self.family = random.choice(FAMILIES)
        self.arguments, self.after, self.traits = [], [], {self.family}
        self.is_frozen, self.has_slots = self.maybe("frozen"), self.maybe("slots")
        self.types = {f"f{n}": random.choice(list(VALUES)) for n in range(random.randint(1, 4))}
        classes = self.enum() if self.family == "enum" else self.record()
        steps = [f"value = {self.call}", *self.after, "return value"]
        self.source = "\n".join([PRELUDE, *classes, "def make():", *indented(steps)])

    def maybe(self, trait, chance=0.25):
        if is_chosen := self.random.random() < chance:
            self.traits.add(trait)
        return is_chosen

    def load(self, name="generated_classes"):
        module = sys.modules[name] = types.ModuleType(name)
        exec(compile(self.source, f"{name}.py", "exec"), vars(module))
        return module

    def enum(self):
        base = self.random.choice(["enum.Enum", "enum.IntEnum", "enum.Flag", "enum.IntFlag"])
        members = ["Kind.A", "Kind.ALIAS", *["Kind.A | Kind.B", "Kind(0)"] * ("Flag" in base)]
        self.call = self.random.choice(members)
        return [f"class Kind({base}):", *indented(["A = 1", "B = 4", "ALIAS = 4"])]

    def record(self):
        is_tuple, is_model = self.family == "named tuple", self.family == "model"
        root = {"named tuple": "typing.NamedTuple", "model": "pydantic.BaseModel"}.get(self.family)
        if self.family in ("dataclass", "attrs") and self.maybe("container"):
            root = self.random.choice(["dict", "list", "set", "collections.OrderedDict"])
            fill = {"list": "extend([1, [2]])", "set": "add(3)"}.get(root, "update(z=1, a=[2])")
            self.after += [f"value.{fill}"] * self.random.randint(0, 1)
        fields = [self.field(name) for name in self.types]
        cut = len(fields) if is_tuple else self.random.randint(0, len(fields))
        inherited, own = ([x for f in part for x in f] for part in (fields[:cut], fields[cut:]))
        has_dict = is_tuple or is_model or not self.has_slots
        own += self.more_fields() + self.hook(has_dict)
        if has_dict and self.maybe("cached"):
            own += ["@functools.cached_property", "def cached(self):", "    return [self.f0]"]
            self.after += ["value.cached"] * self.random.randint(0, 1)
        if has_dict and self.maybe("added"):
            self.after.append(f"put(value, '_added', {self.random.choice(VALUES['list'])})")
        if not is_tuple and self.maybe("reassigned"):
            self.after.append(f"put(value, 'f0', {self.random.choice(VALUES[self.types['f0']])})")
        self.call = f"Kind({', '.join(self.arguments)})"
        if is_model and self.maybe("partial"):
            self.call = f"Kind.model_construct({', '.join(self.arguments[:1])})"
        options = f"frozen={self.is_frozen}, slots={self.has_slots}, kw_only=True"
        decorator = {
            "dataclass": [f"@dataclasses.dataclass({options})"],
            "pydantic dataclass": [f"@pydantic.dataclasses.dataclass({options})"],
            "attrs": [f"@attrs.define({options}, weakref_slot=False)"],
        }.get(self.family, [])
        config = f", frozen={self.is_frozen}" if is_model else ""
        if is_model and self.maybe("extra"):
            config += ", extra='allow'"
            self.call = self.call[:-1] + ", unasked=[5])"
        return [
            *[*decorator, f"class Base({root or 'object'}{config}):", *indented(inherited)],
            *[*decorator, "class Kind(Base):", *indented(own)],
        ]

    def field(self, name):
        kind, argument = self.types[name], name
        value, lines = self.random.choice(VALUES[kind]), [f"{name}: {kind}"]
        if self.family == "attrs":
            argument = f"{name}_alias" if self.maybe("alias") else name
            converter = "doubled" if self.maybe("converter") else None
            lines = [f"{name}: {kind} = attrs.field(alias={argument!r}, converter={converter})"]
        elif self.family in ("model", "pydantic dataclass"):
            if self.maybe("alias"):
                argument = f"{name}_alias"
                lines = [f"{name}: {kind} = pydantic.Field(alias={argument!r})"]
            if self.maybe("validator"):
                lines += [f"@pydantic.field_validator({name!r})", "@classmethod"]
                lines += [f"def check_{name}(cls, value):", "    return doubled(value)"]
        elif self.family == "dataclass" and name != "f0" and self.maybe("default"):
            return [f"{name}: {kind} = dataclasses.field(default_factory=lambda: {value})"]
        self.arguments.append(f"{argument}={value}")
        return lines

    def more_fields(self):
        lines = []
        if self.family in ("dataclass", "attrs") and self.maybe("unset"):
            module = "attrs" if self.family == "attrs" else "dataclasses"
            lines.append(f"late: int = {module}.field(init=False)")
            self.after += ["put(value, 'late', 9)"] * self.random.randint(0, 1)
        if self.family == "attrs" and self.maybe("private"):
            lines.append("_private: int = 3")
            self.arguments.append("private=4")
        if self.family == "model" and self.maybe("private"):
            lines += ["_private: int = 3", "_without_default: int"]
            self.after += ["value._private = 4"] * self.random.randint(0, 1)
        if self.family == "dataclass" and self.maybe("InitVar"):
            default = self.random.choice(["", " = 1"])
            lines.append(f"secret: dataclasses.InitVar[int]{default}")
            self.arguments.append("secret=5")
        return lines

    def hook(self, has_dict):
        def assign(name, value):
            is_guarded = self.is_frozen or self.family == "model"
            return f"put(self, {name!r}, {value})" if is_guarded else f"self.{name} = {value}"

        steps, is_tuple = [], self.family == "named tuple"
        if not is_tuple and self.maybe("scales"):
            steps.append(assign("f0", "self.f0 * 3"))
        if self.types["f0"] == "str" and not is_tuple and self.maybe("normalises", 0.5):
            steps.append(assign("f0", "self.f0.lower()"))
        if self.types["f0"] == "list" and self.maybe("appends", 0.5):
            steps.append("self.f0.append('again')")
        for number in range(2):
            if has_dict and self.maybe("derives", 0.35):
                steps.append(assign(f"derived{number}", self.random.choice(DERIVED).format("f0")))
        if has_dict and "InitVar" in self.traits and self.maybe("uses InitVar", 0.6):
            steps.append(assign("hashed", "secret * 11"))
        self.random.shuffle(steps)
        if self.maybe("runs once", 0.1) and self.types["f0"] == "str" and not is_tuple:
            steps += ["assert not self.f0.endswith('!')", assign("f0", "self.f0 + '!'")]
        head = {
            "attrs": "__attrs_post_init__(self)",
            "model": "model_post_init(self, context)",
            "named tuple": "__init__(self, *items, **named)",
        }.get(self.family, f"__post_init__(self{', secret' * ('InitVar' in self.traits)})")
        return [f"def {head}:", *indented(steps)] if steps else []


def indented(lines):
    return [f"    {line}" for line in lines or ["pass"]]


def described(value):
    """All that an object holds, as plain data."""
    kind = type(value)
    if isinstance(value, (enum.Enum, re.Pattern)):
        return kind, value
    if kind is type(threading.Lock()):
        return "a lock"
    items = None
    if isinstance(value, dict):
        items = [(described(key), described(item)) for key, item in value.items()]
    elif isinstance(value, (list, tuple)):
        items = [described(item) for item in value]
    elif isinstance(value, (set, frozenset)):
        items = collections.Counter(repr(described(item)) for item in value)
    elif kind.__module__ == "builtins":
        return kind, value
    attributes = dict(getattr(value, "__dict__", {}))
    for base in kind.__mro__:
        for name, slot in vars(base).items():
            if isinstance(slot, types.MemberDescriptorType) and hasattr(value, name):
                attributes[name] = getattr(value, name)
    return kind, items, {name: described(item) for name, item in attributes.items()}
