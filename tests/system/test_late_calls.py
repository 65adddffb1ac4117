"""The system calls work at exit, when nothing can be imported and the builtin `open` is gone."""

import ast
import builtins

from dststore import system
from tests.children import PACKAGE, run_python


def test_a_finalizer_at_exit_can_create_grow_and_sync_a_store(path):
    program = """
        import sys
        import dststore
        from dststore import system

        class Owner:
            def __del__(self, path=sys.argv[1], boot_id=system.boot_id(), open=dststore.open):
                with open(path, "n", durable=True) as db:
                    db["key"] = bytes(100_000)
                    print(sys.is_finalizing(), len(db["key"]), system.boot_id() == boot_id)

        owner = Owner()
    """
    assert run_python(program, path) == "True 100000 True"


def test_the_boot_id_needs_no_builtin_open(monkeypatch):
    expected = system.boot_id()
    with monkeypatch.context() as patch:
        patch.delattr(builtins, "open")
        found = system.boot_id()
    assert found == expected


def unguarded(node):
    """The nodes from `node` down, but for those that are ready for an `ImportError`."""
    yield node
    if not any(
        ast.unparse(h).startswith("except ImportError") for h in getattr(node, "handlers", [])
    ):
        for child in ast.iter_child_nodes(node):
            yield from unguarded(child)


def test_no_function_of_the_layer_needs_an_import_or_the_builtin_open():
    found = [
        (file.name, node.lineno)
        for layer in ("storage", "system")
        for file in (PACKAGE / layer).glob("*.py")
        for function in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(function, ast.FunctionDef)
        for node in unguarded(function)
        if isinstance(node, ast.Import | ast.ImportFrom)
        or (isinstance(node, ast.Name) and node.id == "open")
    ]
    assert found == []
