"""An optimizer that fails, with markup in its message."""

from hessbench.solver.plugins import Optimizer, register_optimizer


@register_optimizer("breaking")
class Breaking(Optimizer):
    """Raises after one step."""

    def iterate(self, x):
        yield x
        raise RuntimeError("<img src=x onerror=alert(1)>")
