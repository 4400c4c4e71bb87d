import numpy as np
import pytest
from scipy import sparse

from hessbench.data.dataset import Dataset
from hessbench.data.intake import read_dataset
from hessbench.data.options import Limits, ReadOptions
from hessbench.data.parsing import text


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Reads text or bytes from a file whose name tells nothing."""
    path = tmp_path_factory.mktemp("intake") / "upload"

    def read(content, limits=None, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_dataset(path, ReadOptions(**options), Limits(**limits or {}))

    return read


@pytest.fixture(scope="session")
def assert_holds():
    """Checks a data set's numbers, and that it has the fingerprint of its clean twin."""

    def assert_holds(dataset, X, y):
        features = dataset.features.toarray() if sparse.issparse(dataset.features) else dataset.features
        np.testing.assert_array_equal(features, np.array(X, dtype=float), strict=True)
        if dataset.info.text_labels:
            assert [dataset.info.classes[int(code)].lower() for code in dataset.labels] == list(y)
        else:
            np.testing.assert_array_equal(dataset.labels, y)
        assert dataset.info.fingerprint == Dataset.from_arrays(X, y).info.fingerprint

    return assert_holds


@pytest.fixture
def small_chunks(monkeypatch):
    """Chunk ends then fall everywhere: inside a CRLF, a character, a quoted cell."""
    monkeypatch.setattr(text, "CHUNK_BYTES", 509)
