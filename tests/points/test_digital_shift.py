from scipy import stats

from tests.points.drawing import draw


def test_the_shift_leaves_scipys_unscrambled_points():
    digits = (draw("sobol_shift", 6, 256) * 2**30).astype(int).T
    theirs = (stats.qmc.Sobol(6, scramble=False).random(256) * 2**30).astype(int)
    assert sorted((digits ^ digits[0]).tolist()) == sorted(theirs.tolist())
