"""The kind of errors and the design that docs/architecture.md adds. No solver knows of them."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from robustbf import Problem
from robustbf.base.layout import power
from robustbf.problem import Design
from robustbf.uncertainty import Errors
from robustbf.uncertainty.receivers import sinr


class Distortion(Errors):
    """Each link adds `eps^2` times the power of its BS to the noise."""

    name = "distortion"
    isotropic = True  # no antenna or direction is special

    def rates(self, problem, v, mu):
        noise = 1 + (problem.eps.square() * power(v)[..., None]).sum(1)  # [B, U]
        h = problem.h * noise.rsqrt()[:, None, :, None]
        return sinr(h, v, layer=problem.streams.layer).log1p()


class Distorted(Problem):
    error_model = Distortion


@dataclass(frozen=True)
class OnePhase(Design):
    """A second path to every user, behind one phase shifter."""

    name = "a phase shifter"

    reflected: Tensor  # like h

    def channels(self, h, variables):
        return h + (1j * variables).exp().view(-1, 1, 1, 1, 1) * self.reflected

    def random(self, generator):
        phase = generator.uniform(0, 2 * math.pi)
        return self.reflected.real.new_full((len(self.reflected), 1), phase)


class Reflected(Problem):
    def __init__(self, h, reflected, **arguments):
        super().__init__(h, **arguments)
        self.reflected = torch.as_tensor(reflected)

    @property
    def design(self):
        return None if self.reflected is None else OnePhase(self.reflected)
