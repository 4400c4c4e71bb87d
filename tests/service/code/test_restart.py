"""A plug-in file that is broken when the service starts."""

from contextlib import closing

import pytest

from hessbench.core.errors import SpecError
from hessbench.service.code.library import CodeLibrary
from hessbench.service.store.database import Store
from support.solving import EXAMPLES
from support.stored import add

SOUND = EXAMPLES / "sign_sgd.py"
BROKEN = {"half-edited": "def f(", "fatal": "import os; os._exit(1)", "gone": None, "a copy": SOUND.read_text() + "\n"}


@pytest.fixture
def sqlite_store(tmp_path):
    with closing(Store(f"sqlite:///{tmp_path}/store.db")) as store:
        yield store


@pytest.mark.parametrize("text", BROKEN.values(), ids=BROKEN)
def test_it_is_left_out_until_it_is_mended(sqlite_store, tmp_path, text):
    add(sqlite_store)
    draft = tmp_path / "draft.py"
    if text:
        draft.write_text(text)
    code = CodeLibrary(sqlite_store, [SOUND, draft])
    assert code.offer().pin("optimizer", {"name": "sign-sgd"}, "optimizer")[1]
    with pytest.raises(SpecError, match=r"draft\.py|is taken"):
        code.offer().pin("optimizer", {"name": "draft"}, "optimizer")
    draft.write_text(SOUND.read_text().replace('"sign-sgd"', '"draft"'))
    assert code.offer().pin("optimizer", {"name": "draft"}, "optimizer")[1]


def test_even_a_lone_one_stops_no_service_that_has_jobs(sqlite_store, tmp_path):
    add(sqlite_store)
    (tmp_path / "draft.py").write_text("1 / 0")
    assert CodeLibrary(sqlite_store, [tmp_path / "draft.py"]).offer().plugins == []
