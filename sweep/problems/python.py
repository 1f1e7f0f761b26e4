"""Anyone's function of standard normals, or of uniform points."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array, mask_fault
from sweep.base.values import Invalid, Key, Remark, boolean, choice, number, sorted_set
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand, of_normals, orthonormal_basis
from sweep.core.paths import Matrix
from sweep.core.problem import DATES, Parameters, Problem, Promise
from sweep.methods.preintegration import preintegration_of
from sweep.points.normals import pilot_normals
from sweep.problems.python_call import Call
from sweep.problems.python_forms import Likelihood, UserForm, log_evidence, posterior_mean
from sweep.user_code.code import find_code
from sweep.user_code.keys import function_reference, names_a_function, read_params

_FUNCTIONS = ("function", "boundary", "log_likelihood", "exact")


def _read_exact(value: Any) -> Any:
    return function_reference(value) if names_a_function(value) else number()(value)


class Python(Problem):
    """E f(Z) for a user's `function` f; with a `log_likelihood`, the log evidence or a posterior
    mean. A `boundary` φ multiplies the function by 1{φ ≥ 0}."""

    KEYS: ClassVar[dict[str, Key]] = {
        "function": Key(
            function_reference, 'the integrand, as "module:name" or "file.py:name"', None
        ),
        "boundary": Key(function_reference, "the function whose sign cuts the integrand off", None),
        "log_likelihood": Key(function_reference, "the log of a likelihood", None),
        "domain": Key(choice(["normal", "cube"]), "where the points lie", "normal"),
        "params": Key(read_params, "keywords for the functions", {}),
        "exact": Key(_read_exact, "the true value, or a function that gives it", None),
        "vectorized": Key(boolean, "whether the functions take many points at once", True),
        "costly": Key(boolean, "whether to evaluate nothing but the study's own points", False),
        "timeout": Key(number(above=0), "the seconds that one point may take", None),
        "d": Key(DATES, "the dimension"),
        "K": Key(sorted_set(number()), "values for the functions' keyword K", None),
    }

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        if given.get("function", "at fault") is None:
            if given.get("log_likelihood", "at fault") is None:
                where = '"module:name" or "file.py:name"'
                yield Remark("function", f"is missing; name the integrand, as {where}")
            elif given.get("boundary"):
                cure = "give one, or let the log-likelihood be -inf outside"
                yield Remark("boundary", f"cuts off `function`, and there is none; {cure}")
        axes = {"d": given.get("d"), "K": given.get("K"), **given.get("vary", {})}
        several = [key for key, values in axes.items() if len(values or ()) > 1]
        if isinstance(given.get("exact"), int | float) and several and "exact" not in axes:
            text = f"is one number for every value of {' and '.join(several)}"
            cure = "if the true value depends on that, name a function of d, K and params"
            yield Remark("exact", f"{text}; {cure}", fatal=False)

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        named = {key: parameters[key] for key in _FUNCTIONS if isinstance(parameters[key], str)}
        codes = {key: find_code(reference, folder) for key, reference in named.items()}
        parameters["code"] = {key: code.digest for key, code in codes.items()}
        parameters["code"]["gets_K"] = parameters["K"] is not None
        for key in ("domain", "vectorized", "costly"):
            if parameters[key] == cls.KEYS[key].default:
                parameters[key] = None  # which keeps it out of the model's identity
        if "exact" in codes:
            cls(parameters, (parameters["K"] or [0.0])[0], parameters["d"][0], codes).exact()
        return codes

    @property
    def is_users(self) -> bool:
        return True

    @property
    def is_costly(self) -> bool:
        return bool(self.parameters.get("costly"))

    @property
    def _on_cube(self) -> bool:
        return self.parameters.get("domain") == "cube"

    @property
    def _has_likelihood(self) -> bool:
        return bool(self.parameters.get("log_likelihood"))

    @property
    def _keywords(self) -> dict[str, Any]:
        strike = {"K": self.K} if self.parameters["code"]["gets_K"] else {}
        return {**self.parameters["params"], **strike}

    def exact(self) -> float | None:
        if (code := self.attachments.get("exact")) is None:
            return self.parameters["exact"]
        keywords = self._keywords | {"d": self.d}
        try:
            result = code.load()(**keywords)
            value = np.asarray(result)
        except Exception as error:
            call = f"exact = {code.reference}, called with the keywords {', '.join(keywords)}"
            raise Invalid(f"{call}, raised {type(error).__name__}: {error}") from error
        if fault := mask_fault(result):
            raise Invalid(f"exact = {code.reference} returned {fault}")
        if value.size != 1 or value.dtype.kind not in "iuf" or not math.isfinite(value.item()):
            raise Invalid(f"exact = {code.reference} returned {value!s:.60}, not one finite number")
        return float(value.item())

    def refusal(self, chain: Chain) -> str | None:
        if not preintegration_of(chain).integrates:
            return None
        if self._has_likelihood:
            return 'a `log_likelihood` cannot be preintegrated; use preintegration = "none"'
        if self.parameters["boundary"]:
            return None
        return 'preintegration needs a `boundary`; give one, or use preintegration = "none"'

    def integrand(self, chain: Chain) -> Integrand:
        form = self._form(to_cube=self._on_cube)
        raw = of_normals(form, self.d)
        if self._on_cube:
            raw = replace(raw, on_cube=self._form(to_cube=False))
        if isinstance(form, Likelihood):
            return replace(raw, in_logs=True, finish=posterior_mean if form.h else log_evidence)
        step, raw = preintegration_of(chain), replace(raw, jumps=form.phi is not None)
        if form.phi is None or not step.integrates:
            return raw
        basis = np.eye(self.d)
        if step.adapts:
            basis = orthonormal_basis(np.vstack([_steepest_direction(form.phi, self.d), basis]))
        elif step.gives_direction:
            basis = orthonormal_basis(np.vstack([step.direction(raw, chain), basis]))
        others = basis[:, 1:]
        form = replace(form, g=replace(form.g, counted=True))  # it now has points of its own
        return Integrand(
            Matrix(others, raw.offset, raw.paths @ others), replace(form, direction=basis[:, 0])
        )

    def _form(self, to_cube: bool) -> UserForm | Likelihood:
        first = next(k for k in ("log_likelihood", "boundary", "function") if k in self.attachments)
        calls = {
            key: Call(key, code, self._keywords, self.parameters, to_cube, counted=key == first)
            for key, code in self.attachments.items()
        }
        if "function" not in calls:
            return Likelihood(calls["log_likelihood"], None)
        form = UserForm(calls["function"], calls.get("boundary"))
        return Likelihood(calls["log_likelihood"], form) if self._has_likelihood else form

    def candidates(self) -> list[Chain]:
        smoothable = self.parameters["boundary"] and not self._has_likelihood
        ways = ["active", "first", "none"] if smoothable else ["none"]
        chains = [Chain("sobol", "gpca", way, shift) for way in ways for shift in ("odis", "none")]
        return [*chains, Chain(construction="cholesky"), Chain(importance="laplace")]

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        return Promise(False, "nothing is known of a user's function", known=False)


def _steepest_direction(phi: Call, d: int) -> Array:
    """The leading eigenvector of E ∇φ ∇φᵀ."""
    z, step = pilot_normals(d, 256), 1e-5 * np.eye(d)[:, :, None]
    gradients = np.nan_to_num([phi(z + step[j]) - phi(z - step[j]) for j in range(d)])
    leading = np.linalg.svd(gradients, full_matrices=False)[0][:, 0]
    return leading * np.sign(leading[np.abs(leading).argmax()])
