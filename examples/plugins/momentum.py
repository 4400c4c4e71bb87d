"""A gradient estimator. It gives pairs, so it is offered as both `storm` and `storm-bay`."""

from pydantic import Field

from hessbench.solver.plugins import Estimator, EstimatorSpec, register_estimator


class Settings(EstimatorSpec):
    batch_size: int = Field(16, ge=2, description="Samples in one iteration.")
    forget: float = Field(0.02, gt=0, le=1, description="The weight of the fresh gradient: 1 is SGD, near 0 SARAH.")


@register_estimator("storm", Settings, pairs=True)
class Storm(Estimator):
    """Momentum that is carried along with the iterate, as in STORM (Cutkosky and Orabona, 2019)."""

    before = None

    def estimate(self, x):
        samples = self.oracle.sample(self.settings.batch_size)
        here = self.oracle.gradients(x, samples)
        if self.before is None:
            self.v = here.mean(0)
        else:
            there = self.oracle.gradients(self.before, samples)
            self.v = here.mean(0) + (1 - self.settings.forget) * (self.v - there.mean(0))
            self.add_pair(x - self.before, here - there)
        self.before = x
        return self.v
