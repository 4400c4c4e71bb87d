"""The text example, with a tiny model from a folder. benchmarks/pretrained.py runs both examples on the real ones."""

from pathlib import Path

import numpy as np
import pytest
import yaml

from hessbench.solver import run
from hessbench.solver.plugins.loading import load_plugins
from support.needs import package
from support.resuming import check_resumes

torch, transformers = package("torch"), package("transformers")

ROOT = Path(__file__).parents[2]
EXAMPLES = ROOT / "examples" / "networks" / "fine_tuning"
JOB = yaml.safe_load((EXAMPLES / "distilgpt2.yaml").read_text()) | {"record": {"every": 1}}


@pytest.fixture
def benchmark_module(tmp_path, monkeypatch):
    """Its plain loop and its text, for a GPT-2 whose tokens are bytes."""
    from tokenizers.pre_tokenizers import ByteLevel

    monkeypatch.setenv("TEXT_MODEL", str(tmp_path))
    monkeypatch.setenv("TEXT_FILE", "")  # so that what the benchmark sets is undone
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import pretrained

    pretrained.write_text(tmp_path)
    vocabulary = {token: place for place, token in enumerate(["<|endoftext|>", *sorted(ByteLevel.alphabet())])}
    transformers.GPT2Tokenizer(vocab=vocabulary, merges=[]).save_pretrained(tmp_path)
    sizes = {"vocab_size": len(vocabulary), "n_positions": 128, "n_embd": 8, "n_layer": 1, "n_head": 2}
    torch.manual_seed(1)
    config = transformers.GPT2Config(**sizes, bos_token_id=0, eos_token_id=0, initializer_range=0.05)
    transformers.GPT2LMHeadModel(config).save_pretrained(tmp_path)
    load_plugins([EXAMPLES / "causal_lm.py"])
    return pretrained


def test_the_text_example_is_the_plain_loop_and_resumes(benchmark_module, monkeypatch):
    result = run(JOB)
    assert result.iterations == 9
    np.testing.assert_array_less(benchmark_module.differences(result, benchmark_module.plain_text()), 1e-5)
    check_resumes(JOB, monkeypatch)
