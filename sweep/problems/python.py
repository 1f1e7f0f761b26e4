"""Anyone's function of standard normals."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array
from sweep.base.values import Invalid, Key, number, sorted_set, text
from sweep.integrands.chain import Chain
from sweep.integrands.integrand import Form, Integrand, of_normals, orthonormal_basis
from sweep.integrands.line_integral import line_integrals
from sweep.points.normals import pilot_normals
from sweep.problems.problem import DATES, Parameters, Problem, Promise
from sweep.user_code.code import UserCode, find_code


def _reference(value: Any) -> str:
    if callable(value):
        name = getattr(value, "__name__", "name")
        raise Invalid(
            f'must name the function in text, such as "__main__:{name}" or "file.py:{name}"'
        )
    return text(value)


def _read_params(value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise Invalid("must be a table, such as params = { scale = 2.0 }")
    try:
        return dict(json.loads(json.dumps(value, allow_nan=False, default=lambda v: v.tolist())))
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise Invalid("may hold only finite numbers, text, booleans, lists and tables") from None


@dataclass(frozen=True)
class _Call:
    """The user's function, called on columns and held to its contract."""

    code: UserCode
    keywords: dict[str, Any]

    def __call__(self, x: Array) -> Array:
        points = np.array(x.T, order="C")
        try:
            values = np.asarray(self.code.load()(points, **self.keywords))
        except SystemExit as stop:
            raise RuntimeError(f"{self.code.reference} called exit({stop.code!r})") from stop
        if values.shape != (len(points),) or values.dtype.kind not in "biuf":
            raise ValueError(
                f"{self.code.reference} returned {values.dtype} of shape {values.shape} for points "
                f"of shape {points.shape}; it must return real numbers of shape ({len(points)},)"
            )
        return values.astype(float)


@dataclass(frozen=True)
class _UserForm(Form):
    """g, or g·1{φ ≥ 0}, or the mean of that along a `direction`."""

    g: _Call
    phi: _Call | None
    direction: Array | None = None

    def value(self, state: Array) -> Array:
        if self.phi is None:
            return self.g(state)
        if self.direction is not None:
            return line_integrals(self.g, self.phi, state, self.direction)
        level = self.phi(state)
        values, inside = np.where(np.isnan(level), np.nan, 0.0), level >= 0
        if inside.any():
            values[inside] = self.g(state[:, inside])
        return values

    def boundary(self, x: Array) -> Array | None:
        return self.phi(x) if self.phi else None


class Python(Problem):
    KEYS: ClassVar[dict[str, Key]] = {
        "function": Key(_reference, 'the integrand, as "module:name" or "file.py:name"'),
        "boundary": Key(_reference, "the function whose sign cuts the integrand off", None),
        "params": Key(_read_params, "keywords for the functions", {}),
        "exact": Key(number(), "the true mean", None),
        "d": Key(DATES, "the dimension"),
        "K": Key(sorted_set(number()), "values for the functions' keyword K", None),
    }

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        named = {key: parameters[key] for key in ("function", "boundary") if parameters[key]}
        codes = {key: find_code(reference, folder) for key, reference in named.items()}
        parameters["code"] = {key: code.digest for key, code in codes.items()}
        parameters["code"]["gets_K"] = parameters["K"] is not None
        return codes

    def exact(self) -> float | None:
        return self.parameters["exact"]

    def refusal(self, chain: Chain) -> str | None:
        if chain.preintegration == "none" or self.parameters["boundary"]:
            return None
        return 'preintegration needs a `boundary`; give one, or use preintegration = "none"'

    def integrand(self, chain: Chain) -> Integrand:
        keywords = dict(self.parameters["params"])
        if self.parameters["code"]["gets_K"]:
            keywords["K"] = self.K
        calls = {key: _Call(code, keywords) for key, code in self.attachments.items()}
        form = _UserForm(calls["function"], calls.get("boundary"))
        raw = of_normals(form, self.d)
        if form.phi is None or chain.preintegration == "none":
            return replace(raw, jumps=form.phi is not None)
        basis = np.eye(self.d)
        if chain.preintegration == "active":
            basis = orthonormal_basis(np.vstack([_steepest_direction(form.phi, self.d), basis]))
        others = basis[:, 1:]
        return Integrand(
            others, raw.offset, replace(form, direction=basis[:, 0]), raw.paths @ others
        )

    def candidates(self) -> list[Chain]:
        ways = ["active", "first", "none"] if self.parameters["boundary"] else ["none"]
        chains = [Chain("sobol", "gpca", way, shift) for way in ways for shift in ("odis", "none")]
        return [*chains, Chain(construction="cholesky"), Chain(importance="laplace")]

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        return Promise(False, "nothing is known of a user's function")


def _steepest_direction(phi: _Call, d: int) -> Array:
    """The leading eigenvector of E ∇φ ∇φᵀ."""
    z, step = pilot_normals(d, 256), 1e-5 * np.eye(d)[:, :, None]
    gradients = np.nan_to_num([phi(z + step[j]) - phi(z - step[j]) for j in range(d)])
    leading = np.linalg.svd(gradients, full_matrices=False)[0][:, 0]
    return leading * np.sign(leading[np.abs(leading).argmax()])
