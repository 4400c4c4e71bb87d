import json
import random

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from hessbench.core.errors import SpecError
from hessbench.data.specfile import SpecTooLarge, load_document, parse_document
from hessbench.solver.catalog.job import parse_job

CLEAN = {
    "name": "é",
    "problem": {"kind": "logistic", "dataset": "digits", "l2": 0.00001, "positive_label": "no"},
    "optimizer": {"name": "svrg-bay"},
    "budget": {"grad_evals": 1_000_000},
    "seed": 10,
}
TEXTS = {
    "json": json.dumps(CLEAN, indent=1, ensure_ascii=False).replace("1000000", "1e6"),
    "yaml": "# a job\nname: é\nproblem: {kind: logistic, dataset: digits, l2: 1e-5, positive_label: no}\n"
    "optimizer:\n  name: SVRG_Bay\nbudget:\n  grad_evals: 1e6\nseed: 010\n",
    "toml": '# a job\nname = "é"\nseed = 10\nbudget.grad_evals = 1e6\noptimizer = {name = "SVRG_Bay"}\n'
    '[problem]\nkind = "logistic"\ndataset = "digits"\nl2 = 1e-5\npositive_label = "no"\n',
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("form", TEXTS)
def test_twin(form, encoding, tmp_path):
    for newline, name in (("\n", f"job.{form}"), ("\r\n", "job")):
        (tmp_path / name).write_bytes(TEXTS[form].replace("\n", newline).encode(encoding))
        assert parse_job(load_document(tmp_path / name)) == parse_job(CLEAN)


def test_yaml_merges_may_override():
    assert parse_document(b"a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}")["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"budget": {"epochs": 1, "epochs": 2}}', "budget.epochs: this key is repeated"),
        (b"budget:\n  epochs: 1\n  epochs: 2\n", "epochs: this key is repeated on line 3"),
        (b"seed = 1\nseed = 2\n", "repeated.*line 2"),
        (b'{"seed": 1,\n}', "line [12].*comma"),
        (b'{"seed": 1 // one\n}', "line 1.*no comments"),
        (b"a:\n\tb: 1", "YAML on line 2.*spaces"),
        (b"a: !!python/object/apply:os.getcwd []", "not valid YAML"),
        (b"a: !!bool maybe", "not valid YAML"),
        (b"a: 1\n---\na: 2", "not valid YAML on line 2"),
        (b"a: 1\nname: caf\xe9", "line 2 is not valid UTF-8"),
        (b'{"name": "\\ud800"}', "name: .*surrogate"),
        ("a: 1\nb:\xa02\nc: 3".encode(), "line 2 has a no-break"),
        (b"[1, 2]", "is a list"),
        (b"# nothing\n", "is empty"),
    ],
)
def test_refusal(content, message):
    with pytest.raises(SpecError, match=message):
        parse_document(content)


def _doubling(pattern):
    return (
        "k0: &k0 {a: 1}\n" + "".join(f"k{n + 1}: &k{n + 1} {pattern.replace('@', f'*k{n}')}\n" for n in range(28))
    ).encode()


@pytest.mark.parametrize(
    "content",
    [
        b" " * (1 << 20) + b"{}",
        b'{"a":' * 40 + b"1" + b"}" * 40,
        b'{"a":' + b"[" * 100_000,
        b"a: " + b"[" * 100_000,
        b"a = " + b"[" * 100_000,
        b"a." * 100_000 + b"a = 1",
        b"a: &a [*a]",
        _doubling("[@, @]"),
        _doubling("{<<: [@, @]}"),
    ],
    ids=lambda content: content[:24].decode(),
)
def test_limits(content):
    with pytest.raises(SpecTooLarge, match="HESSBENCH_MAX_SPEC"):
        parse_document(content)


_words = st.text("abcxyz_ é:#", max_size=6)
_values = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | _words


@given(
    st.dictionaries(
        _words,
        st.recursive(_values, lambda inner: st.lists(inner) | st.dictionaries(_words, inner), max_leaves=5),
        max_size=4,
    )
)
def test_round_trip(document):
    assert parse_document(json.dumps(document).encode()) == document
    assert parse_document(yaml.safe_dump(document).encode()) == document


@pytest.mark.parametrize("form", TEXTS)
def test_mutated_input_gives_a_document_or_a_refusal(form):
    rng = random.Random(0)
    for _ in range(300):
        content = bytearray(TEXTS[form].encode())
        for _ in range(rng.randint(1, 3)):
            content[rng.randrange(len(content))] = rng.choice(b"\0\t\n !\"#&'*,-.:=?[\\]{|}0e\xff")
        try:
            document = parse_document(bytes(content))
        except SpecError as error:
            assert str(error)
        else:
            assert json.loads(json.dumps(document)) == document
