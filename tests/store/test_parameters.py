from sweep.finance.option_keys import DEFAULTS
from sweep.store.parameters import UNSTATED, parameter_columns
from sweep.workflow.load import load
from tests.cases import ASIAN, HESTON


def columns(**models):
    found = parameter_columns(list(load({"model": models}, sweeping=False).models.values()))
    return {name: values.tolist() for name, values in found.items()}


def test_a_key_that_no_model_states_has_no_coordinate():
    assert not columns(a=ASIAN | {"label": "A"}, h=HESTON).keys() & {"label", *DEFAULTS}


def test_a_varied_key_shows_its_default_too():
    growth = {"type": "growth", "A": 0.1, "B": 1, "d": 2}
    found = columns(a=ASIAN | {"vary": {"output": ["price", "delta"]}}, g=growth)
    assert found["output"] == ["price", "delta", ""]
    assert columns(a=ASIAN | {"K": 1, "vary": {"floating": [False, True]}})["floating"] == [0, 1]


def test_the_defaults_are_the_options_own():
    given = UNSTATED["basket"] | UNSTATED["heston"]
    scalars = {k: v for k, v in DEFAULTS.items() if k not in ("past_fixings", "lower", "upper")}
    assert given == scalars
