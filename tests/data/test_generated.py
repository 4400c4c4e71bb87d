"""The generated data sets, against what their descriptions imply."""

import numpy as np
import pytest
from scipy.ndimage import label
from scipy.stats import entropy
from sklearn.linear_model import LogisticRegression

from hessbench.data.builtin import GENERATED, load_builtin
from hessbench.data.generated import curves, trigrams
from hessbench.data.intake import resolve

# The targets of the networks suite hold only for these very numbers.
FINGERPRINTS = {
    "mnist-1d": "85de2552caca41f0",
    "curves": "b2310198a08bc05e",
    "trigrams": "272856b67404a779",
    "poisson-2d": "8eda16872030dff5",
}


@pytest.mark.parametrize("name", GENERATED)
def test_the_numbers_are_the_same_everywhere(name):
    assert load_builtin(name).info.fingerprint.startswith(FINGERPRINTS[name])


def test_a_users_file_keeps_its_name(tmp_path, monkeypatch):
    (tmp_path / "curves.csv").write_text("a,y\n1,0\n2,1\n")
    monkeypatch.setenv("HESSBENCH_DATA_DIR", str(tmp_path))
    assert resolve("curves").info.rows == 2


def test_logistic_regression_gets_the_published_32_percent_of_mnist_1d_right():
    data = load_builtin("mnist-1d")
    x, y = data.features / data.features.std(), data.labels
    assert LogisticRegression().fit(x[:4000], y[:4000]).score(x[4000:], y[4000:]) == pytest.approx(0.32, abs=0.02)


def test_a_curve_is_one_stroke_whose_ink_grows_with_its_length():
    pixels, lengths = curves.generate(300)
    assert {label(image.reshape(curves.SIDE, -1) > 0)[1] for image in pixels} == {1}
    assert (pixels.min(), pixels.max()) == (0, 255)
    assert np.corrcoef(pixels.sum(1), lengths)[0, 1] > 0.95


def test_trigrams_are_as_surprising_as_their_model_says():
    data = load_builtin("trigrams")
    tokens = np.column_stack([data.features, data.labels]).astype(int)
    expected = trigrams.probabilities()[tokens[:, :-2], tokens[:, 1:-1]]
    surprise = -np.log(np.take_along_axis(expected, tokens[:, 2:, None], 2))
    np.testing.assert_allclose(surprise.mean((0, 2)), entropy(expected, axis=2).mean(0), atol=0.02)
