import numpy as np
import pytest

from hessbench.solver import ReadOptions, read_dataset

RNG = np.random.default_rng(0)
TEMPERATURES = RNG.normal(10, 8, 50).round(1).tolist()


def warnings_of(tmp_path, text, **options):
    (tmp_path / "data").write_text(text)
    data = read_dataset(tmp_path / "data", ReadOptions(**options))
    return data, [note for note in data.info.reading.notes if "fill values" in note]


def table(cells, labels=None):
    rows = zip("ab" * 25, cells, labels or [0, 1] * 25, strict=True)
    return "town,heat,label\n" + "".join(f"{town},{cell},{label}\n" for town, cell, label in rows)


@pytest.mark.parametrize("fill", [1e20, -1e30, 9.96921e36, -3.4028235e38, -999, -9999, 9999.9, 99999999, -32768, 65535])
def test_a_fill_value_is_named_with_its_place_and_kept(tmp_path, fill):
    cells = [fill if row in (6, 30) else cell for row, cell in enumerate(TEMPERATURES)]
    data, (warning,) = warnings_of(tmp_path, table(cells))
    assert f"{fill:.15g} in column 2 ('heat'), in row 7 of the data and 1 more" in warning
    assert data.features[6, 2] == fill
    mended, warnings = warnings_of(tmp_path, table(cells), missing_values=f"{fill:.15g}", missing="drop")
    assert (mended.info.rows, warnings) == (48, [])


def test_among_labels_and_sparse_rows_too(tmp_path):
    assert "-9999 in the label" in warnings_of(tmp_path, table(TEMPERATURES, [-9999, *TEMPERATURES[1:]]))[1][0]
    lines = [f"{row % 2} {row + 1}:1 60:{1e20 if row == 3 else cell}\n" for row, cell in enumerate(TEMPERATURES)]
    data, (warning,) = warnings_of(tmp_path, "".join(lines))
    assert data.info.sparse and "1e+20 in feature 60, in row 4" in warning


@pytest.mark.parametrize(
    "cells",
    [[*range(100, 980, 18), 999], RNG.uniform(1e22, 1e25, 50), 1.7e18 + 1e15 * RNG.random(50), [0] * 49 + [999]],
    ids=["prices", "masses", "nanoseconds", "one count"],
)
def test_ordinary_large_values_raise_no_alarm(tmp_path, cells):
    assert warnings_of(tmp_path, table(cells))[1] == []
