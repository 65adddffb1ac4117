"""Cuts from a module's C the imports that it never uses.

Cython makes a module import every class and variable of every `.pxd` that it can reach, however
indirectly, which takes longer than all the rest of its import. C that does not look as expected is
left as it is.
"""

import re
from collections import Counter

# An import of one class, and of its table of methods if it has one.
_CLASS = re.compile(
    r"^  __pyx_mstate->__pyx_ptype_(\w+) = __Pyx_ImportType_.*\n"
    r"(?:  (?:#|sizeof).*\n)*"
    r"  __Pyx_ImportType_CheckSize.*\n"
    r"(?:  if \(unlikely\(__Pyx_GetVtable\(__pyx_mstate->__pyx_ptype_\1,.*\n)?",
    re.MULTILINE,
)
_USE_OF_CLASS = re.compile(
    r"__pyx_mstate(?:_global)?->__pyx_ptype_(\w+)|__pyx_vtabptr_(\w+)\b(?!;)|= *__pyx_vtabptr_(\w+)"
)
_IMPORT_FOR_NOTHING = re.compile(
    r'^  (\w+) = PyImport_ImportModule\("dststore\..*\n'
    r"  __Pyx_GOTREF\(\1\);\n"
    r"  __Pyx_DECREF\(\1\); \1 = 0;\n",
    re.MULTILINE,
)
# A block that imports all the variables of one module.
_VARIABLES = re.compile(
    r"^  \{\n    \w+ = PyImport_ImportModule\(.*\n(?:    .*\n)*?"
    r"    void \*\*const __pyx_import_pointers\[\] = (.*)\n(?:    .*\n)*  \}\n",
    re.MULTILINE,
)


def prune(code: str) -> str:
    classes = {"".join(groups) for groups in _USE_OF_CLASS.findall(_CLASS.sub("", code))}
    code = _CLASS.sub(lambda match: match[0] if match[1] in classes else "", code)
    code = _IMPORT_FOR_NOTHING.sub("", code)

    # A variable is named three times where it is declared, and once where it is imported.
    mentions = Counter(re.findall(r"__pyx_vp?_(\w+)", code))

    def if_used(block: re.Match[str]) -> str:
        variables = re.findall(r"__pyx_vp_(\w+)", block[1])
        return "" if variables and all(mentions[name] == 4 for name in variables) else block[0]

    return _VARIABLES.sub(if_used, code)
