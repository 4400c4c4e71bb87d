import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from sklearn.datasets import dump_svmlight_file

from hessbench.core.errors import DataError

CLEAN = "1 1:0.5 3:-2\n-1 2:1000\n1\n-1 1:7 2:0.25 3:1\n"
X = [[0.5, 0, -2], [0, 1000, 0], [0, 0, 0], [7, 0.25, 1]]
Y = [1, -1, 1, -1]

TWINS = {
    "clean": CLEAN,
    "signed labels": "+1 1:0.5 3:-2\n-1.0 2:1000\n1e0\n-1. 1:7 2:0.25 3:1\n",
    "other spellings": "1 1:.5 3:-2.\n-1 2:1E+3\n1\n-1 01:+7 2:25e-2 3:1.00000000000000000000000\n",
    "zero-based": "1 0:0.5 2:-2\n-1 1:1000\n1\n-1 0:7 1:0.25 2:1\n",
    "unsorted": "1 3:-2 1:0.5\n-1 2:1000\n1\n-1 2:0.25 3:1 1:7\n",
    "comments": "# made: today\n1 1:0.5 3:-2 # 4:9\n-1 2:1000#x\n# more\n1 #\n-1 1:7 2:0.25 3:1\n",
    "qid": "1 qid:1 1:0.5 3:-2\n-1 qid:1 2:1000\n1 qid:2\n-1 qid:2 1:7 2:0.25 3:1\n",
    "explicit zeros": "1 1:0.5 2:0 3:-2\n-1 1:-0.0 2:1000\n1 3:0e0\n-1 1:7 2:0.25 3:1\n",
    "tabs": CLEAN.replace(" ", "\t"),
    "stray spaces": "  " + CLEAN.replace(" ", "  ").replace("\n", " \n "),
    "blank lines": "\n" + CLEAN.replace("\n", "\n\n"),
    "no final newline": CLEAN.rstrip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "legacy comment": ("# café\n" + CLEAN).encode("cp1252"),
}


@pytest.mark.parametrize("form", TWINS)
def test_twin(read, assert_holds, form):
    dataset = read(TWINS[form])
    assert_holds(dataset, X, Y)
    assert (dataset.info.reading.format, dataset.info.reading.zero_based) == ("libsvm", form == "zero-based")


@pytest.mark.parametrize(("low", "high"), [("-1", "+1"), ("0", "1"), ("1", "2"), ("2", "4"), ("0.0", "1.0")])
def test_any_two_labels(read, low, high):
    dataset = read(f"{high} 1:1\n{low} 1:2\n{high} 1:3\n")
    assert dataset.signs().tolist() == [1, -1, 1]
    assert dataset.info.label_mapping == {f"{float(low):g}": -1, f"{float(high):g}": 1}


def test_base_and_feature_count_can_be_stated(read, assert_holds):
    assert_holds(read(CLEAN, zero_based=True), [[0, *row] for row in X], Y)
    assert_holds(read(CLEAN, features=3), X, Y)
    assert_holds(read(CLEAN, features=5), [[*row, 0, 0] for row in X], Y)
    assert_holds(read(TWINS["zero-based"], features=3), X, Y)


def test_scikit_learns_comment_settles_the_base(read, assert_holds):
    file, unused_first = io.BytesIO(), np.array([[0.0, 1], [0, 2]])
    dump_svmlight_file(unused_first, [0, 1], file, comment="anything")
    assert_holds(read(file.getvalue()), unused_first, [0, 1])


@pytest.mark.parametrize(
    ("line", "options", "message"),
    [
        ("1 2:1 2:1", {}, "index 2 is repeated"),
        ("1 3:1 1:0 3:0", {}, "index 3 is repeated"),
        ("1 0:1", {"zero_based": False}, "index 0 .* zero_based"),
        ("1 4:1", {"features": 3}, "index 4 is past features=3"),
        ("1 -2:1", {}, "'-2:1' is not index:value"),
        ("1 1.5:1", {}, "not index:value"),
        ("1 1:1 2:", {}, "'2:' is not index:value"),
        ("1 1:1 7", {}, "'7' is not index:value"),
        ("1 1:1,5", {}, "'1,5' is not a number; .* decimal points"),
        ("1 1:1e", {}, "not a number"),
        ("1 1:0x10", {}, "not a number"),
        ("1 1:1_0", {}, "not a number"),
        ("1 1:1:1", {}, "not a number"),
        ("1 2:nan", {}, "not finite .*2:nan.* missing=drop"),
        ("1 2:1e999", {}, "not finite"),
        ("nan 2:1", {"missing": "fill"}, "the label is missing"),
        ("2:1 3:1", {}, "no label"),
        ("1,2 3:1", {}, "multi-label"),
        ("yes 3:1", {}, "the label 'yes'"),
    ],
)
def test_refusal_names_the_line(read, line, options, message):
    with pytest.raises(DataError, match=f"^line 7: .*{message}"):
        read(f"# comment\n\n{CLEAN}{line}\n{CLEAN}", **options)


def test_missing_values_are_dropped_or_filled(read, assert_holds):
    text = "1 1:2 2:nan\n0 1:4 2:6\n1 1:?\n"
    assert_holds(read(text, missing="drop"), [[4, 6]], [0])
    assert_holds(read(text, missing="fill"), [[2, 3], [4, 6], [3, 0]], [1, 0, 1])
    filled = read(text, missing="fill", fill_value=0, features=20)
    assert (filled.info.nonzeros, filled.info.reading.filled_values) == (3, 2)


def test_many_chunks_of_changing_width_and_density(read, assert_holds, small_chunks):
    rng = np.random.default_rng(0)
    matrix = np.zeros((3000, 12))
    matrix[:1500, 1:4] = rng.normal(size=(1500, 3))
    matrix[2000:2500] = rng.normal(size=(500, 12)) * (rng.random((500, 12)) < 0.2)
    labels = rng.integers(2, size=3000)
    for base in (0, 1):
        rows = (" ".join(f"{j + base}:{value!r}" for j, value in enumerate(row) if value) for row in matrix.tolist())
        text = "".join(f"{label} {row}\r\n" for label, row in zip(labels, rows, strict=True))
        dataset = read(text)
        assert_holds(dataset, matrix, labels)
        assert sparse.issparse(dataset.features)
    with pytest.raises(DataError, match="line 3001: index 1 is repeated"):
        read(text + "1 1:1 1:2")


_digits = st.text("0123456789", min_size=1, max_size=22)
_decimals = st.builds("{}{}.{}e{}".format, st.sampled_from(["", "-", "+"]), _digits, _digits, st.integers(-340, 280))
_spelled = st.builds(format, st.floats(-1e300, 1e300), st.sampled_from(["", ".6g", ".15g", ".16g", ".18e", ".3f"]))
_HALFWAY = ["9007199254740993", "9007199254740992e22", "1e23", "2.2250738585072011e-308", "4.9e-324", "1e-400"]


@given(st.lists(_decimals | _spelled | _digits, max_size=40))
def test_numbers_round_as_pythons_float_does(read, tokens):
    tokens += _HALFWAY
    dataset = read("".join(f"{token} 1:1 2:{token}\n" for token in tokens))
    assert dataset.labels.tolist() == dataset.features[:, 1].tolist() == [float(token) for token in tokens]
