"""The manual's examples run, its links lead somewhere, and its API reference is complete."""

import dataclasses
import doctest
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import dststore
from tools.trees import experiments, keys, stores
from tools.trees import page as measured

TOP = Path(__file__).parent.parent
PAGES = [TOP / "README.md", *sorted((TOP / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def read(page):
    return (TOP / page).read_text(encoding="utf-8")


def prose(page):
    return BLOCK.sub("", read(page))


def section(page, heading):
    """The text under a heading, up to the next of the same or a higher level."""
    found = re.search(rf"^(#+) {heading}$", read(page), re.MULTILINE)
    assert found, f"{page} has no section {heading}"
    rest = read(page)[found.start() :]
    return re.split(rf"\n#{{1,{len(found[1])}}} ", rest)[0]


# Examples


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(dststore.__path__[0]), prepend=os.pathsep)


def run_command(line):
    program, *arguments = shlex.split(line)
    assert Path(program).name == "dststore"
    command = [sys.executable, "-m", "dststore", *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def run_examples(text, **names):
    """Run the blocks of Python as one session, and then those of the shell."""
    blocks = BLOCK.findall(text)
    assert {language for language, _ in blocks} <= {"pycon", "console", "sh"}
    session = "\n".join(body for language, body in blocks if language == "pycon")
    test = doctest.DocTestParser().get_doctest(
        session, {"__name__": "__main__", **names}, "examples", None, 0
    )
    report = []
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    assert attempted
    assert not failed, "".join(report)

    transcript = "".join(body for language, body in blocks if language == "console")
    for line, output in re.findall(r"^\$ (.*)\n((?:[^$].*\n)*)", transcript, re.MULTILINE):
        assert run_command(line) == output


@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
@pytest.mark.parametrize(
    "page",
    [
        "README.md",
        "docs/tutorial.md",
        "docs/recipes.md",
        "docs/memoize.md",
        "docs/diskcache.md",
        "docs/finding.md",
        "docs/queues.md",
        "docs/watching.md",
    ],
)
def test_the_examples(page):
    run_examples(read(page))


@pytest.mark.parametrize("library", ["shelve", "sqlitedict", "diskcache", "LMDB"])
def test_the_examples_of_switching(library):
    pytest.importorskip(library.lower())
    run_examples(section("docs/switching.md", f"From {library}"), dststore=dststore)


def test_the_example_of_asyncio():
    """The applications on the same page are run by tests/servers."""
    run_examples(section("docs/servers.md", "asyncio and trio"))


def test_the_first_commands_of_the_readme():
    first, second = (body.strip() for _, body in BLOCK.findall(read("README.md"))[:2])
    install, put, get = first.split(" && ")
    assert os.access(TOP / install, os.X_OK)
    assert os.access(TOP / second, os.X_OK)
    assert run_command(put) + run_command(get) == "hello\n"


# Links


def links(page):
    text = re.sub(r"`[^`\n]*`", "", prose(page))
    return [link for link in re.findall(r"\]\(([^)\s]+)\)", text) if "://" not in link]


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    def is_broken(link):
        name, _, anchor = link.partition("#")
        target = page.parent / (name or page.name)
        return not target.exists() or bool(anchor and anchor not in anchors(target))

    assert list(filter(is_broken, links(page))) == []


def test_the_readme_lists_every_page():
    listed = re.findall(r"^\| \[.*?\]\((.*?)\)", read("README.md"), re.MULTILINE)
    assert {TOP / name for name in listed} == set(PAGES[1:])


def test_the_page_for_contributors_lists_every_tool():
    modules = [*TOP.glob("tools/[!_]*.py"), *(p.parent for p in TOP.glob("tools/*/__main__.py"))]
    listed = re.findall(r"^\| `(\w+)`", section("docs/contributing.md", "Tools"), re.MULTILINE)
    assert set(listed) == {module.stem for module in modules}


def test_the_page_for_contributors_names_real_modules():
    names = re.findall(r"`([\w/]+(?:\.pyx?|\.h|/))`", read("docs/contributing.md"))
    places = (TOP, TOP / "dststore")
    assert [name for name in names if not any((top / name).exists() for top in places)] == []
    assert {f"{init.parent.name}/" for init in TOP.glob("dststore/*/__init__.py")} <= set(names)


# Generated tables


def test_a_small_run_of_the_experiments_fills_every_table_and_leaves_the_prose(tmp_path):
    words = [f"word{number}" for number in range(60)]
    trials = [
        *experiments.random_trials("I", keys.random_integers, 40),
        *experiments.random_trials("S", keys.random_strings, 40),
        experiments.dictionary_trial(words),
    ]
    sections = measured.sections(trials, stores.survey(words, 40))
    assert sorted(name for shown in measured.PAGES.values() for name in shown) == sorted(sections)
    docs = shutil.copytree(TOP / "docs", tmp_path / "docs")
    measured.rewrite(docs, sections)
    for name, shown in measured.PAGES.items():
        old, new = read(f"docs/{name}"), read(docs / name)
        assert all(sections[each] in new for each in shown)
        assert old.count("<!-- end -->") == len(shown)
        emptied = dict.fromkeys(shown, "")
        assert measured.fill(new, emptied) == measured.fill(old, emptied)


# The API reference


def spelled(name, function):
    """A call as the reference writes it, with `...` for a default that has no spelling."""
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name != "self"
    ]
    text = f"{name}{inspect.Signature(parameters)}".replace("'", '"')
    return re.sub(r"<object object at \w+>", "...", text)


def code_in(text):
    return set(re.findall(r"`([^`\n]+)`", text))


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def entries(kind, names):
    members = {name: getattr(kind, name) for name in names}
    return {spelled(name, item) if callable(item) else name for name, item in members.items()}


def test_every_public_name_is_in_the_reference():
    documented = code_in(prose("docs/api.md"))
    with_arguments = {"open", "salvage", "Codec", "Foreign", "field", "FieldIndex"}
    assert entries(dststore, with_arguments) - documented == set()
    others = set(dststore.__all__) - with_arguments
    assert others - documented == set()
    assert [name for name in others if inspect.isfunction(getattr(dststore, name))] == []


def test_every_method_is_in_the_reference_with_its_arguments():
    table = entries(dststore.Table, public(dststore.Table))
    assert table - code_in(section("docs/api.md", "Table")) == set()
    documented = code_in(prose("docs/api.md"))
    assert entries(dststore.Codec, public(dststore.Codec)) - documented == set()
    for kind in (dststore.Store, dststore.Snapshot):
        own = entries(kind, public(kind) - public(dststore.Table))
        assert {f"{kind.__name__}.{entry}" for entry in own} - documented == set()


@pytest.mark.parametrize("name", ["Queue", "Job"])
def test_every_method_of_queues_is_in_the_reference(name):
    kind = getattr(dststore, name)
    assert entries(kind, public(kind)) - code_in(section("docs/api.md", f"`{name}`")) == set()


def test_the_reference_has_no_method_that_the_table_lacks():
    cells = re.findall(r"^\| (.*?) \|", section("docs/api.md", "Table"), re.MULTILINE)
    assert code_in(" ".join(cells)) - entries(dststore.Table, public(dststore.Table)) == set()


@pytest.mark.parametrize("name", ["Stats", "Branch", "SalvageReport"])
def test_every_field_of_a_report_is_in_the_reference(name):
    cells = re.findall(r"^\| (.*?) \|", section("docs/api.md", f"`{name}`"), re.MULTILINE)
    fields = dataclasses.fields(getattr(dststore, name))
    assert code_in(" ".join(cells)) == {field.name for field in fields}
