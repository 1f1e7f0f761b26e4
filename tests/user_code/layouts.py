"""Random layouts of a user's code, and a program that puts a number of them through their paces.

A layout is a chain of modules, each of which reaches the next in some way and multiplies by a
constant of its own. So the function's value is known, and an edit of any constant changes it.
"""

import contextlib
import importlib
import math
import random
import re
import runpy
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest
from distributed import Client

import sweep
from sweep.runner.run import execute, site_of
from sweep.store.backlog import Backlog
from sweep.workflow.load import load

# Ways to reach the module NEXT: its file, the lines at the top, and the body of `further()`.
HERE = "pathlib.Path(__file__).resolve().parents[UP]"
LINKS = {
    "sibling": ("NEXT.py", "import NEXT", "return NEXT.value()"),
    "from": ("NEXT.py", "from NEXT import value as take", "return take()"),
    "package": ("NEXT/__init__.py", "import NEXT", "return NEXT.value()"),
    "submodule": ("NEXT/part.py", "import NEXT.part", "return NEXT.part.value()"),
    "namespace": ("NEXT/deep/part.py", "from NEXT.deep import part", "return part.value()"),
    "sys.path": (
        "src/NEXT.py",
        'import sys\nsys.path.insert(0, "src")\nimport NEXT',
        "return NEXT.value()",
    ),
    "computed": (
        "NEXT.py",
        'import importlib\nother = importlib.import_module("TXEN"[::-1])',
        "return other.value()",
    ),
    "inside": ("NEXT.py", "", "import NEXT; return NEXT.value()"),
    "inside, by text": (
        "NEXT.py",
        "import importlib",
        'return importlib.import_module("NEXT").value()',
    ),
    "inside, computed": (
        "NEXT.py",
        "import importlib",
        'return importlib.import_module("TXEN"[::-1]).value()',
    ),
    "by path": (
        "NEXT.py",
        "import importlib.util, pathlib\n"
        f'spec = importlib.util.spec_from_file_location("other", {HERE} / "NEXT.py")\n'
        "spec.loader.exec_module(other := importlib.util.module_from_spec(spec))",
        "return other.value()",
    ),
}
# Ways to keep the constant C, and to get it back.
CONSTANTS = {
    "plain": ("SCALE = C", "SCALE"),
    "alias": ('P = {"s": 1}\nQ = P\nQ["s"] = C', 'P["s"]'),
    "set": ('NAMES = {"a", "b", "c", C}', "sum(x for x in NAMES if not isinstance(x, str))"),
    "enum": ("import enum\nclass Kind(enum.Enum):\n    A = [C]\n    B = 0", "Kind.A.value[0]"),
    "dataclass": (
        "import dataclasses\n@dataclasses.dataclass\nclass Box:\n    s: int = C\nBOX = Box()",
        "BOX.s",
    ),
    "frozen": ("from scipy import stats\nLAW = stats.norm(C)", "LAW.median()"),
    "variable": ("from scipy import stats\nLAW = stats.Normal(mu=C, sigma=1)", "LAW.median()"),
    "tree": (
        "from scipy.spatial import KDTree\nTREE = KDTree([[C + i] for i in range(40)])",
        "TREE.query([0])[0]",
    ),
}
FORMS = {
    "def": "def f(z):\n    return 0 * z[:, 0] + value()",
    "lambda": "f = lambda z: 0 * z[:, 0] + value()",
    "partial": "import functools\ndef g(z, get):\n    return 0 * z[:, 0] + get()\n"
    "f = functools.partial(g, get=value)",
    "object": "class F:\n    def __call__(self, z):\n        return 0 * z[:, 0] + value()\nf = F()",
}
# The first file, and how the workflow names its function. A session's script runs the study.
ENTRIES = {
    "file": ("first.py", "first.py:f"),
    "module": ("first.py", "first:f"),
    "package": ("pkg/first.py", "pkg.first:f"),
    "namespace": ("space/first.py", "space.first:f"),
    "script": ("script.py", "__main__:f"),
    "dict": ("script.py", None),
    "imported": ("first.py", None),
}


@dataclass
class Layout:
    entry: str
    form: str
    links: list[str]
    constants: list[str]  # one more than the links

    @classmethod
    def drawn(cls, seed):
        """Successive seeds go through every entry with every first link."""
        rng = random.Random(seed)
        links = [list(LINKS)[seed % len(LINKS)], *rng.choices(list(LINKS), k=rng.randrange(2))]
        constants = rng.choices(list(CONSTANTS), k=len(links) + 1)
        return cls(list(ENTRIES)[seed % len(ENTRIES)], rng.choice(list(FORMS)), links, constants)

    def write(self, folder, edited=None):
        """Returns the function's value. The constant of the `edited` module is another."""
        numbers = [30 if i == edited else 2 + i for i in range(len(self.constants))]
        name = ENTRIES[self.entry][0]
        files = {"script.py": "from first import f\n", "pkg/__init__.py": ""}
        for i, (number, constant) in enumerate(zip(numbers, self.constants, strict=True)):
            place, top, body = LINKS[self.links[i]] if self.links[i:] else ("", "", "return 1")
            keeping, getting = CONSTANTS[constant]
            keeping = re.sub(r"\bC\b", str(number), keeping)
            text = f"{top}\n{keeping}\ndef further():\n    {body}\n"
            text += f"def value():\n    return {getting} * further()\n"
            text = text.replace("[UP]", f"[{name.count('/')}]").replace("TXEN", f"{i}m")
            files[name] = text.replace("NEXT", f"m{i}") + (FORMS[self.form] * (i == 0)) + "\n"
            name = place.replace("NEXT", f"m{i}")
            if self.links[i : i + 1] == ["submodule"]:
                files[f"m{i}/__init__.py"] = ""
        files["script.py"] += "act(f)\n"
        for name, text in files.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        return math.prod(numbers)

    def loaded(self, folder, repetitions):
        """The workflow, as a process started in the folder would load it."""
        file, reference = ENTRIES[self.entry]
        found = []

        def act(f):
            model = {"type": "python", "function": reference or f, "d": 1, "exact": 0}
            keys = {"n": 8, "repetitions": repetitions, "methods": ["mc"]}
            found.append(load(keys | {"model": {"m": model}}))

        path, modules = list(sys.path), set(sys.modules)
        try:
            with contextlib.chdir(folder):
                if reference and file != "script.py":
                    act(None)
                else:
                    sys.path.insert(0, str(folder))
                    importlib.invalidate_caches()
                    runpy.run_path(str(folder / "script.py"), {"act": act}, "__main__")
        finally:
            sys.path[:] = path
            for name in sys.modules.keys() - modules:
                if re.fullmatch(r"first|m\d(\..*)?", name):
                    del sys.modules[name]
        return found[0]


def begin(layout, folder, client):
    """The folder is deleted before any task is sent, so that the worker cannot see it."""
    layout.write(folder / "code")
    workflow = layout.loaded(folder / "code", 1)
    shutil.rmtree(folder / "code")
    execute(workflow, folder / "store", *site_of(client, None))


def go_on(layout, folder, client):
    """Every edit is refused; and the original extends the store, with its folder gone."""
    for edited in range(len(layout.constants)):
        layout.write(folder / "code", edited)
        with pytest.raises(sweep.WorkflowError, match="has changed"):
            Backlog.of(folder / "store", layout.loaded(folder / "code", 2))
    value = layout.write(folder / "code")
    workflow = layout.loaded(folder / "code", 2)
    shutil.rmtree(folder / "code")
    store = execute(workflow, folder / "store", *site_of(client, None))
    assert store.estimates(next(workflow.cells()))[0] == pytest.approx([value, value])


def main(stage, root, scheduler_file, first, last):
    sys.dont_write_bytecode = True  # an edit within a second would leave the bytecode stale
    with Client(scheduler_file=scheduler_file, set_as_default=False) as client:
        for seed in range(int(first), int(last)):
            try:
                globals()[stage](Layout.drawn(seed), Path(root, str(seed)), client)
            except BaseException as error:
                error.add_note(f"seed {seed}: {Layout.drawn(seed)}")
                raise


if __name__ == "__main__":
    main(*sys.argv[1:])
