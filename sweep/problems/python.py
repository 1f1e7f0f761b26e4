"""Anyone's function of standard normals, or of uniform points."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from sweep.base.arrays import Array, mask_fault
from sweep.base.values import (
    Invalid,
    Key,
    Remark,
    boolean,
    choice,
    compact,
    integer,
    number,
    sorted_set,
)
from sweep.core.chain import Chain
from sweep.core.integrand import Integrand, of_normals, orthonormal_basis
from sweep.core.outputs import NORMS, Outputs
from sweep.core.paths import Matrix
from sweep.core.problem import Parameters, Problem, Promise
from sweep.methods.preintegration import preintegration_of
from sweep.points.normals import pilot_normals
from sweep.problems import python_parts as parts
from sweep.problems.python_call import Call
from sweep.problems.python_forms import Correction, Likelihood, LikelihoodPair, UserForm
from sweep.problems.python_sums import Statistic
from sweep.user_code.code import find_code
from sweep.user_code.digest import hashed
from sweep.user_code.keys import function_reference, read_params

_OF_POINTS = ("log_likelihood", "boundary", "function")  # in the order in which they are called
_FUNCTIONS = ("function", "boundary", "log_likelihood", "exact", "statistic", "norm")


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
        "exact": Key(parts.read_exact, "the true value, or a function that gives it", None),
        "vectorized": Key(boolean, "whether the functions take many points at once", True),
        "costly": Key(boolean, "whether to evaluate nothing but the study's own points", False),
        "timeout": Key(number(above=0), "the seconds that one point may take", None),
        "outputs": Key(parts.read_outputs, "the names of the outputs, or their sizes", None),
        "norm": Key(parts.read_norm, "how a field is measured", None),
        "statistic": Key(function_reference, "what to estimate in place of the mean", None),
        "levels": Key(integer(0, parts.MOST_LEVELS), "the finest level that may be used", None),
        "coupled": Key(boolean, "whether the function returns the pair (fine, coarse)", False),
        "cost": Key(parts.read_cost, "the cost of one evaluation, as a function of level", None),
        "d": Key(parts.read_dimensions, "the dimension"),
        "K": Key(sorted_set(number()), "values for the functions' keyword K", None),
    }
    RECORDED = ("output", "level", "level_d", "level_cost", "limit", "norm_code")

    @classmethod
    def check(cls, given: Parameters) -> Iterator[Remark]:
        if given.get("function", "at fault") is None:
            if given.get("log_likelihood", "at fault") is None:
                where = '"module:name" or "file.py:name"'
                yield Remark("function", f"is missing; name the integrand, as {where}")
            elif given.get("boundary"):
                cure = "give one, or let the log-likelihood be -inf outside"
                yield Remark("boundary", f"cuts off `function`, and there is none; {cure}")
        yield from parts.check_parts(given)
        axes = {"d": given.get("d"), "K": given.get("K"), **given.get("vary", {})}
        several = [key for key, values in axes.items() if isinstance(values, list) and values[1:]]
        if isinstance(given.get("exact"), int | float) and several and "exact" not in axes:
            text = f"is one number for every value of {' and '.join(several)}"
            cure = "if the true value depends on that, name a function of d, K and params"
            yield Remark("exact", f"{text}; {cure}", fatal=False)

    @classmethod
    def complete(cls, parameters: Parameters, folder: Path) -> dict[str, Any]:
        named = {key: parameters[key] for key in _FUNCTIONS if isinstance(parameters[key], str)}
        if named.get("norm") in NORMS:
            del named["norm"]
        codes = {key: find_code(reference, folder) for key, reference in named.items()}
        parameters["code"] = {key: code.digest for key, code in codes.items() if key != "norm"}
        if "norm" in codes:  # which may change, and so stays out of the model's identity
            parameters["norm_code"] = [hashed([codes["norm"].digest, codes["norm"].watched])]
        parameters["code"]["gets_K"] = parameters["K"] is not None
        for key in ("domain", "vectorized", "costly", "coupled"):
            if parameters[key] == cls.KEYS[key].default:
                parameters[key] = None  # which keeps it out of the model's identity
        if parameters["levels"] is not None and "level" not in parameters:
            parameters["by_level"] = parts.level_records(parameters, folder)
            parameters |= {"d": parameters["by_level"][0]["d"], "cost": None}
        cls(parameters, (parameters["K"] or [0.0])[0], parameters["d"][0], codes).true_values()
        return codes

    @classmethod
    def parts(cls, parameters: Parameters, attachments: dict[str, Any]) -> list[Parameters]:
        """A model for each output, unless a statistic joins them; and within it for each level."""
        common = {key: value for key, value in parameters.items() if key != "by_level"}
        outputs = Outputs.of(common)
        is_split = outputs.are_named and not common["statistic"] and "output" not in common
        found = []
        for own in [common | {"output": name} for name in outputs.sizes] if is_split else [common]:
            if outputs.sizes.get(own.get("output", ""), 1) == 1:  # only a field has a norm
                own = own | {"norm": None, "norm_code": None}
                has_limit = "by_level" in parameters and own["exact"] is not None
                if has_limit and (limits := cls._limits(own, attachments)):
                    own["limit"] = limits
            found += [own | level for level in parameters.get("by_level", [{}])]
        return found

    @classmethod
    def _limits(cls, given: Parameters, attachments: dict[str, Any]) -> dict[str, Any]:
        values = {K: cls(given, K, 0, attachments).true_value() for K in given["K"] or [0.0]}
        return {compact(K): value for K, value in values.items() if value is not None}

    @property
    def is_users(self) -> bool:
        return True

    @property
    def is_costly(self) -> bool:
        return bool(self.parameters.get("costly"))

    @property
    def takes_plain_points(self) -> bool:
        """A statistic allows no weights, and each of many levels would need a search."""
        return self.is_costly or self._has("levels") or self._has("statistic")

    @property
    def outputs(self) -> Outputs:
        return Outputs.of(self.parameters)

    def _has(self, key: str) -> bool:
        return self.parameters.get(key) is not None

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

    def exact(self) -> float | Array | None:
        """A level has none, as the key `exact` is the limit of all the levels."""
        return None if self._has("levels") else self.true_value()

    def true_value(self) -> float | Array | None:
        """What the key `exact` gives for this model's output."""
        return self.true_values().get(self.parameters.get("output", ""))

    def true_values(self) -> dict[str, float | Array]:
        """What the key `exact` gives, by output; or under "", if the model is not split."""
        result, source = self.parameters["exact"], "exact is"
        if (code := self.attachments.get("exact")) is not None:
            keywords = self._keywords | ({} if self._has("levels") else {"d": self.d})
            source = f"exact = {code.reference} returned"
            try:
                result = code.load()(**keywords)
            except Exception as error:
                given = f"the keywords {', '.join(keywords)}" if keywords else "no arguments"
                call = f"exact = {code.reference}, called with {given}"
                raise Invalid(f"{call}, raised {type(error).__name__}: {error}") from error
        elif result is None:
            return {}
        if not self.outputs.are_named or self._has("statistic"):
            return {"": _true_value(result, 1, source)}
        sizes = self.outputs.sizes
        if not isinstance(result, Mapping):
            example = f"{{ {self.outputs.first} = ... }}"
            raise Invalid(f"{source} {result!s:.60}; with `outputs`, give it by name, as {example}")
        if unknown := [name for name in result if name not in sizes]:
            known = ", ".join(list(sizes)[:8])
            raise Invalid(f"`exact` has {unknown[0]}, which is none of the outputs ({known})")
        return {k: _true_value(v, sizes[k], f"{source}, for {k},") for k, v in result.items()}

    def refusal(self, chain: Chain) -> str | None:
        if reason := self._refusal_of_estimate(chain):
            return reason
        if not preintegration_of(chain).integrates:
            return None
        for key in ("log_likelihood", "outputs", "statistic"):
            if self._has(key):
                what = "`outputs`" if key == "outputs" else f"a `{key}`"
                return f'{what} cannot be preintegrated; use preintegration = "none"'
        if self.parameters["boundary"]:
            return None
        return 'preintegration needs a `boundary`; give one, or use preintegration = "none"'

    def _refusal_of_estimate(self, chain: Chain) -> str | None:
        """Why the chain's way of making an estimate from the values does not suit the model."""
        for key in ("outputs", "levels", "statistic"):
            if self._has(key) and "estimator" in chain.own:
                cure = "use `points`, `construction` or `importance` for your step"
                return f"an `estimator` returns one mean, which cannot serve `{key}`; {cure}"
        if self._has("statistic") and (chain.importance != "none" or chain.widening):
            return 'a `statistic` needs values of equal weight; use importance = "none"'
        if self._has("levels") and chain.takes_median:
            return 'the medians of corrections do not add up over `levels`; use combine = "mean"'
        if self._has("levels") and not chain.is_randomized:
            return "`levels` are judged by their spread, and a rule has none; use randomize = true"
        return None

    def integrand(self, chain: Chain) -> Integrand:
        form = self._form(to_cube=self._on_cube)
        raw = of_normals(form, self.d)
        if self._on_cube:
            raw = replace(raw, on_cube=self._form(to_cube=False))
        if isinstance(form, Likelihood | LikelihoodPair):
            return replace(raw, in_logs=True, finish=form.finish)
        phi = (form.fine if isinstance(form, Correction) else form).phi
        step, raw = preintegration_of(chain), replace(raw, jumps=phi is not None)
        if phi is None or not step.integrates:
            return raw
        basis = np.eye(self.d)
        if step.adapts:
            basis = orthonormal_basis(np.vstack([_steepest_direction(phi, self.d), basis]))
        elif step.gives_direction:
            basis = orthonormal_basis(np.vstack([step.direction(raw, chain), basis]))
        others = basis[:, 1:]
        affine = Matrix(others, raw.offset, raw.paths @ others)
        return Integrand(affine, self._form(self._on_cube, direction=basis[:, 0]))

    def _form(
        self, to_cube: bool, direction: Array | None = None
    ) -> UserForm | Correction | Likelihood | LikelihoodPair:
        """The form of the first output. Its `whole` has them all."""
        fine = self._form_of_level(to_cube, direction)
        if not self._has("levels"):
            return fine
        if self.parameters["level"] == 0 or self._has("coupled"):
            return Correction(fine, None) if isinstance(fine, UserForm) else fine
        coarse: Any = self._form_of_level(to_cube, direction, is_coarse=True)
        return (
            Correction(fine, coarse) if isinstance(fine, UserForm) else LikelihoodPair(fine, coarse)
        )

    def _form_of_level(
        self, to_cube: bool, direction: Array | None, is_coarse: bool = False
    ) -> UserForm | Likelihood:
        """A point counts as one evaluation, though a correction calls both its levels there."""
        given, keywords = self.parameters, self._keywords
        if self._has("levels"):
            keywords = keywords | {"level": given["level"] - is_coarse}
        width = given["level_d"]["coarse"] if is_coarse else None
        roles = [key for key in _OF_POINTS if key in self.attachments]
        # Along a direction, the function has points of its own.
        counted = [] if is_coarse else roles[:1] if direction is None else roles
        calls = {
            key: Call(key, self.attachments[key], keywords, given, to_cube, key in counted, width)
            for key in roles
        }
        if "function" not in calls:
            return Likelihood(calls["log_likelihood"], None)
        code = self.attachments.get("statistic")
        statistic = Statistic(code, keywords, self.outputs) if code else None
        g = replace(calls["function"], only=self.outputs.first or None)
        form = UserForm(g, calls.get("boundary"), direction, statistic)
        return Likelihood(calls["log_likelihood"], form) if self._has_likelihood else form

    def candidates(self) -> list[Chain]:
        smoothable = self.parameters["boundary"] and not self._has_likelihood
        ways = ["active", "first", "none"] if smoothable else ["none"]
        chains = [Chain("sobol", "gpca", way, shift) for way in ways for shift in ("odis", "none")]
        return [*chains, Chain(construction="cholesky"), Chain(importance="laplace")]

    def promise(self, chain: Chain, integrand: Integrand) -> Promise:
        return Promise(False, "nothing is known of a user's function", known=False)


def _true_value(result: Any, size: int, source: str) -> float | Array:
    if fault := mask_fault(result):
        raise Invalid(f"{source} {fault}")
    try:
        value = np.asarray(result)
    except ValueError:  # ragged
        value = np.asarray(None)
    fits = value.size == 1 if size == 1 else value.shape == (size,)
    if not fits or value.dtype.kind not in "iuf" or not np.isfinite(value).all():
        wanted = "one finite number" if size == 1 else f"finite numbers of shape ({size},)"
        got = f"{result!s:.60}" if value.size < 5 else f"{value.dtype} of shape {value.shape}"
        raise Invalid(f"{source} {got}, not {wanted}")
    return float(value.item()) if size == 1 else value.astype(float)


def _steepest_direction(phi: Call, d: int) -> Array:
    """The leading eigenvector of E ∇φ ∇φᵀ."""
    z, step = pilot_normals(d, 256), 1e-5 * np.eye(d)[:, :, None]
    gradients = np.nan_to_num([phi(z + step[j]) - phi(z - step[j]) for j in range(d)])
    leading = np.linalg.svd(gradients, full_matrices=False)[0][:, 0]
    return leading * np.sign(leading[np.abs(leading).argmax()])
