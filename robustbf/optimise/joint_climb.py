"""The flat vector of a `Climb`, with a design's variables after its beams."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf.base.layout import power
from robustbf.optimise.climb import Climb
from robustbf.optimise.following import Following
from robustbf.problem import Point, Scaled

# From a problem and its beams, both under autograd: a value `[B]`, and a scalar with its slopes.
Evaluation = Callable[[Scaled, Tensor], tuple[Tensor, Tensor]]


@dataclass
class JointClimb(Climb):
    """Its `point` is current only after `read`, and it keeps no `trial`."""

    following: Following
    origin: Tensor  # [B, V]: the variables where x is 0, before `Design.folded`
    unit: Tensor  # [B, V]: it makes them about as sensitive as the beams

    @classmethod
    def of(cls, climb: Climb, problem: Scaled, point: Point, following: Following) -> "JointClimb":
        """The `climb` has the beams of the `point`, and room for its variables."""
        assert problem.design and point.variables is not None
        length = power(point.v).sum(-1, keepdim=True).sqrt()
        origin = problem.design.kind.unfolded(point.variables).reshape(len(length), -1).clone()
        unit = problem.design.stride.reshape(len(length), -1) / length.where(length > 0, 1)
        joint = cls(**vars(climb), following=following, origin=origin, unit=unit)
        joint.point = Point(climb.point.v, point.variables.clone())
        return joint

    def _at(self, problem: Scaled, x: Tensor) -> tuple[Scaled, Point]:
        assert problem.design
        (x, rest), shape = self.split(x), self.point.v.shape
        free = torch.addcmul(self.origin, rest, self.unit).view(problem.design.first.shape)
        y = torch.view_as_complex(x[..., :-1].reshape(*shape, 2).contiguous())
        point = Point(y, problem.design.folded(free))
        here, v = self.following.at(problem, point)
        v = v * (power(v) + x[..., -1].square()).rsqrt()[..., None, None]
        return here, Point(v.contiguous(), point.variables)

    def slopes(self, problem: Scaled, evaluate: Evaluation) -> tuple[Tensor, Tensor]:
        """The value at the trial point, and the gradient in x."""
        with torch.enable_grad():
            x = (self.search.x + self.search.move).requires_grad_()
            here, point = self._at(problem, x)
            value, total = evaluate(here, point.v)
        return value, torch.autograd.grad(total, x)[0]

    def read(self, problem: Scaled) -> None:
        self.point = self._at(problem, self.search.x)[1]
