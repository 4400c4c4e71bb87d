"""Published files, against their known shapes and scikit-learn's loader."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.datasets import load_svmlight_file

from hessbench.core.errors import DataError
from hessbench.data.intake import read_dataset
from hessbench.solver import run
from support.needs import real_data


@pytest.mark.parametrize(
    ("name", "shape", "classes", "is_sparse", "sha256"),
    [
        ("mushrooms", (8124, 112), "1 2", True, "f39a4eb628dc61a7"),
        ("ijcnn1", (49990, 22), "-1 1", False, "16506cad788cf7c9"),
        ("w8a", (49749, 300), "-1 1", True, "6a9fa8fd5f524303"),
        ("cod-rna", (59535, 8), "-1 1", False, ""),
        ("HIGGS-15k", (15000, 28), "0 1", False, ""),
        ("a9a", (32561, 123), "-1 1", True, ""),
        ("a1a", (1605, 119), "-1 1", True, ""),
        ("heart_scale", (270, 13), "-1 1", False, ""),
        ("format/agaricus.txt.train", (6513, 126), "0 1", True, ""),
        ("format/svmlight_classification.txt", (6, 21), "1 2 3 4", True, ""),
        ("format/letor_qid_comments.txt", (39, 45), "0 1 2", False, ""),
    ],
)
def test_libsvm_file(name, shape, classes, is_sparse, sha256):
    path = real_data(f"{name}.bz2")
    dataset = read_dataset(path)
    assert (dataset.features.shape, dataset.info.classes, dataset.info.sparse) == (shape, classes.split(), is_sparse)
    assert dataset.info.sha256.startswith(sha256)
    X, y = load_svmlight_file(path)
    assert (sparse.csr_array(dataset.features) != X).nnz == 0
    np.testing.assert_array_equal(dataset.labels, y)


def test_unsorted_indices_are_read_as_if_sorted():
    row = read_dataset(real_data("format/svmlight_invalid_order.txt.bz2")).features
    assert (row.indices.tolist(), row.data.tolist()) == ([1, 4, 14], [-5.2, 2.5, 1.5])


@pytest.mark.parametrize(
    ("name", "message"), [("invalid", "line 1: .*'python'"), ("multilabel", "line 2: .*multi-label")]
)
def test_refused_file(name, message):
    with pytest.raises(DataError, match=message):
        read_dataset(real_data(f"format/svmlight_{name}.txt.bz2"))


def _logistic(path):
    return {
        "problem": {"kind": "logistic", "dataset": str(path)},
        "optimizer": {"name": "svrg"},
        "budget": {"epochs": 9},
    }


def test_a_logistic_job_on_four_labels_says_that_it_needs_two():
    with pytest.raises(ValueError, match="needs two classes"):
        run(_logistic(real_data("format/svmlight_classification.txt.bz2")))


def test_the_uci_mushroom_table_trains_with_no_option():
    path = real_data("agaricus-lepiota.data.bz2")
    dataset = read_dataset(path)
    assert (dataset.features.shape, dataset.info.label_mapping) == ((8124, 117), {"e": -1, "p": 1})
    assert (dataset.signs() > 0).sum() == 3916
    assert np.mean(np.sign(dataset.features @ run(_logistic(path)).x) == dataset.signs()) > 0.99
