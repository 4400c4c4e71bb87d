"""A user's plug-in from before `huber` was built in."""

from support.solving import EXAMPLES


def own_huber(folder):
    """The Cauchy loss of the example, under the name `huber`."""
    text = (EXAMPLES / "robust_regression.py").read_text().replace('"robust-regression"', '"huber"')
    (folder / "mine.py").write_text(text)
    return folder / "mine.py"
