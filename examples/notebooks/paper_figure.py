# %% [markdown]
# # A paper's figure, without the command line
#
# Run this file with Python, or cell by cell in an editor or a notebook that reads `# %%`.

# %%
from pathlib import Path

from hessbench.compare import compare

HERE = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()  # A notebook has no __file__.
PLUGIN = HERE.parent / "plugins" / "sign_sgd.py"

SUITE = {
    "problems": [
        {"label": "digits", "kind": "logistic", "dataset": "digits", "normalize": True, "l2": 1e-3},
        {"label": "quadratic", "kind": "quadratic", "condition_number": 10},
    ],
    "optimizers": [{"name": "sgd", "step": {"log_uniform": [0.1, 1000]}}],
    "search": {"method": "latin", "trials": 6},
    "confirm_seeds": 1,
    "repeats": 8,
    "budget": {"grad_evals": 4000},
}

comparison = compare(PLUGIN, SUITE, against="sgd")
print(comparison.verdicts[0])

# %% [markdown]
# Every table is a pandas frame.

# %%
print(comparison.versus("sign-sgd", "sgd")[["problem", "verdict", "effect", "low", "high"]])

# %% [markdown]
# Every figure is a Matplotlib figure, which you can go on editing.

# %%
report = comparison.select(rename={"sign-sgd": "signSGD", "sgd": "SGD"})
figure = report.plot_curves(size=(5.5, 2.6))
for axes, letter in zip(figure.axes, "ab", strict=True):
    axes.set_title(f"({letter}) {axes.get_title()}")
figure.savefig("curves.pdf")
report.plot_versus("signSGD", size=(3.3, 2.0)).savefig("effects.pdf")
Path("ranking.tex").write_text(report.latex("ranking"), encoding="utf-8")
