import pytest

from sweep.report import latex


@pytest.mark.parametrize(
    ("typed", "source"),
    [
        ("<b>a&b</b>", r"\textless{}b\textgreater{}a\&b\textless{}/b\textgreater{}"),
        ("[red]x", "{[}red{]}x"),
        ("$x_1$", r"\$x\_1\$"),
        ("a--b  c", r"a-{}-{}b \ c"),
        (r"\x{%}", r"\textbackslash{}x\{\%\}"),
        ("Größe", "Größe"),
    ],
)
def test_latex_text(typed, source):
    assert latex.text(typed) == source


def test_latex_numbers():
    assert latex.number("−5.6×10⁻¹²") == r"$-5.6\times10^{-12}$"
    assert latex.number("[1,200, 1,300]") == "$[1{,}200, 1{,}300]$"
