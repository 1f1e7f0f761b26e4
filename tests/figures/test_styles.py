from sweep.figures.styles import styles_of


def test_methods_differ_without_their_colours():
    styles = styles_of(map(str, range(30))).values()
    assert len({(style.marker, style.dashes) for style in styles}) == len(styles)
