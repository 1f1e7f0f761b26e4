import pytest

from sweep.figures.styles import styles_of


def test_methods_differ_without_their_colours():
    styles = styles_of(map(str, range(30))).values()
    assert len({(style.marker, style.dashes) for style in styles}) == len(styles)


@pytest.mark.parametrize("own", [4, 12, 2000])
@pytest.mark.parametrize("built_in", [["mc"], ["mc", "qmc", "cqmc", "cqmc_is", "best", "rqmc"]])
def test_no_two_methods_share_a_colour(own, built_in):
    styles = styles_of([*map(str, range(own)), *built_in])
    assert len({style.colour for style in styles.values()}) == own + len(built_in)
    assert styles["mc"] == styles_of(["mc"])["mc"]
