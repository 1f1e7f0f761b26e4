from sweep.analysis.sampling import across_models, spread


def test_samples_keep_both_ends_and_every_model():
    assert spread(range(101), 3) == [0, 50, 100]
    labels = [*(f"grid[x={i}]" for i in range(50)), "lone", *(f"more[x={i}]" for i in range(9))]
    chosen = across_models(labels, 5, str)
    assert chosen == ["grid[x=0]", "grid[x=49]", "lone", "more[x=0]", "more[x=8]"]
