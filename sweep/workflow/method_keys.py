"""The keys of `[method.NAME]`, which follow from the registered steps, and the chain they make."""

import inspect
from pathlib import Path
from typing import Any

from sweep.base.steps import KNOWN, STEP_KINDS, Step, registry
from sweep.base.values import Invalid, Key, Reader, choice, spelling
from sweep.core.chain import Chain
from sweep.methods.own.function import ARGUMENTS, OwnFunction, keywords_for
from sweep.methods.own.steps import OwnPoints
from sweep.points.generators import CBC, Net, read_known
from sweep.points.lattice import Lattice
from sweep.points.sobol import SobolNet
from sweep.user_code.code import code_of, find_step
from sweep.user_code.in_memory import is_part_of_package
from sweep.user_code.keys import function_reference, names_a_function, read_params
from sweep.workflow.findings import Findings


def chain_keys() -> dict[str, Key]:
    """Every key that can enter a chain, with the steps that are registered now."""
    keys = {k: Key(_step_reader(k), registry(k).meaning, getattr(Chain, k)) for k in STEP_KINDS}
    keys["estimator"] = Key(function_reference, "a function in place of the averaging", None)
    keys["params"] = Key(read_params, "keywords for the user's functions", {})
    for kind in STEP_KINDS:
        for step in registry(kind).public.values():
            keys |= {name: key for name, key in step.keys.items() if name not in keys}
    return keys


def describe_steps() -> str:
    """Help on every public step and its keys."""
    lines = []
    for kind in STEP_KINDS:
        own = f'"file.py:name" for f({", ".join(ARGUMENTS[kind])})'
        lines.append(f"{kind} (default: {getattr(Chain, kind)}; or {own})")
        steps = registry(kind).public
        for name, step in steps.items():
            lines.append(f"  {name:<19}{(inspect.getdoc(step) or ' ').splitlines()[0]}")
        for name, key in {k: v for step in steps.values() for k, v in step.keys.items()}.items():
            takers = [step.name for step in steps.values() if name in step.keys]
            scope = "any of these" if len(takers) == len(steps) else ", ".join(takers)
            lines.append(f"  key {name}, with {scope}: {key.meaning}")
    return "\n".join(lines)


def _step_reader(kind: str) -> Reader:
    def read(value: Any) -> str:
        if names_a_function(value):
            return function_reference(value)
        if kind == "construction" and spelling(str(value)) == "none":
            return "cholesky"
        try:
            return str(choice(registry(kind).public)(value))
        except Invalid as fault:
            joint = " Or" if str(fault).endswith("?") else "; or"
            raise Invalid(f'{fault}{joint} name a function, as "file.py:name"') from None

    return read


class ChainReader:
    """Makes chains of the values of one table. What is at fault is reported, and left out."""

    def __init__(
        self, where: str, folder: Path, seed: int, findings: Findings, known: Any = None
    ) -> None:
        """`known` has the vectors or matrices of a workflow that a store recorded."""
        self.where, self.folder, self.seed, self.findings = where, folder, seed, findings
        self.known: dict[str, Any] = {}
        try:
            self.known = read_known(known or {})
        except Invalid as fault:
            findings.add(f"{where}.{KNOWN}", str(fault))

    def chain(self, table: dict[str, Any]) -> Chain | None:
        """The chain of a spelled table, unless a step cannot be had."""
        keys = chain_keys()
        general = {k: keys[k] for k in (*STEP_KINDS, "estimator", "params")}
        values = self.findings.read(f"{self.where}.", table, general)
        if values.keys() != general.keys():
            return None
        own = [k for k in ARGUMENTS if values[k] and (k == "estimator" or ":" in values[k])]
        steps: dict[str, Any] = {"points": OwnPoints}
        steps |= {kind: registry(kind)[values[kind]] for kind in STEP_KINDS if kind not in own}
        settings = self._settings(table, steps, {k: keys[k] for k in table if k not in general})
        named = {kind: values[kind] for kind in own} | _vector_functions(steps["points"], settings)
        attachments: dict[str, Any] = self._functions(named, values["params"])
        if len(attachments) < len(named):
            return None
        if named:
            settings["code"] = {kind: attachments[kind].code.digest for kind in named}
        try:
            steps["points"].check(settings)
            attachments |= self._generators(steps["points"], settings)
        except Invalid as fault:
            self.findings.add(self.where, str(fault))
            return None
        for kind, step in steps.items():
            try:
                if not is_part_of_package(step):
                    attachments[kind] = code_of(step)
            except Invalid as fault:
                self.findings.add(f"{self.where}.{kind}", str(fault), values[kind])
        given = {key: value for key, value in values.items() if value}
        return Chain(**given, **settings, attachments=attachments)

    def _settings(
        self, table: dict[str, Any], steps: dict[str, type[Step]], others: dict[str, Key]
    ) -> dict[str, Any]:
        """The steps' keys that are not at their defaults."""
        settings: dict[str, Any] = {}
        for step in steps.values():
            values = self.findings.read(f"{self.where}.", table, step.keys)
            others = {name: key for name, key in others.items() if name not in step.keys}
            try:
                if values.keys() == step.keys.keys():
                    step.complete(values, self.folder)
                    settings |= {k: v for k, v in values.items() if v != step.keys[k].default}
            except Invalid as fault:
                self.findings.add(self.where, str(fault))
        for name, value in self.findings.read(f"{self.where}.", table, others).items():
            if value != others[name].default:
                text = f"applies only with {_takers(name)}; set that, or drop {name}"
                self.findings.add(f"{self.where}.{name}", text, value)
        return settings

    def _generators(self, points: type[Step], settings: dict[str, Any]) -> dict[str, Any]:
        """The attachment that holds the matrices, or any vectors that are known already."""
        net = settings.get("generating_matrices") if issubclass(points, SobolNet) else None
        if isinstance(net, Net):
            settings["generating_matrices"] = str(net)
            return {KNOWN: {str(net): net.matrices}}
        if net and net not in self.known:
            raise Invalid(f"{net} is a store's name for a net; give the net's file again")
        return {KNOWN: self.known} if self.known else {}

    def _functions(self, own: dict[str, str], params: dict[str, Any]) -> dict[str, OwnFunction]:
        functions = {}
        for kind, reference in own.items():
            try:
                code = find_step(reference, self.folder)
                keywords = keywords_for(kind, code.load(), params)
                functions[kind] = OwnFunction(kind, code, keywords, self.seed)
            except Invalid as fault:
                self.findings.add(f"{self.where}.{kind}", str(fault), reference)
        for name in params if len(functions) == len(own) else ():
            if not any(name in function.keywords for function in functions.values()):
                text = (
                    "none of the method's own functions takes it as a keyword; add it, or drop it"
                )
                self.findings.add(f"{self.where}.params.{name}", text, params[name])
        return functions


def _vector_functions(points: type[Step], settings: dict[str, Any]) -> dict[str, str]:
    """The functions that a lattice's keys name, by their places in the table."""
    if not issubclass(points, Lattice):
        return {}
    values = {key: settings.get(key) for key in ("generating_vector", "weights")}
    if isinstance(values["weights"], dict):
        values |= {f"weights.{part}": value for part, value in values["weights"].items()}
    return {key: value for key, value in values.items() if isinstance(value, str) and value != CBC}


def _takers(key: str) -> str:
    names = {
        k: [f'"{n}"' for n, s in registry(k).public.items() if key in s.keys] for k in STEP_KINDS
    }
    return " or ".join(f"{kind} = {' or '.join(some)}" for kind, some in names.items() if some)
