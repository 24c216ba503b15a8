"""User-centric clusters: only some of a BS's L access points send each user's stream."""

from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from robustbf.base.checks import as_tensor, broadcast, require
from robustbf.base.linear import inverted, solved
from robustbf.base.refusals import InputError
from robustbf.problem.streams.private import Streams


@dataclass(frozen=True)
class Clusters(Streams):
    serving: Tensor = field(kw_only=True)  # [B, M, K, N]: whether an antenna may carry a beam

    @property
    def isotropic(self) -> bool:
        return False

    def for_all(self, users: Tensor) -> "Clusters":
        return Clusters(serving=(self.serving & users[..., None]).any(2, keepdim=True))

    def confined(self, v: Tensor) -> Tensor:
        return v * self.serving

    def _gathered(self, matrix: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Each beam's C antennas, which are no padding, and its C x C part of the `matrix`."""
        size = max(1, int(self.serving.sum(-1).amax()))
        places = (~self.serving).to(torch.uint8).argsort(stable=True)[..., :size]
        used, flat = self.serving.gather(-1, places), self._flat(places)
        part = matrix.flatten(2).gather(2, flat.flatten(2)).view(*places.shape, size)
        eye = torch.eye(size, device=matrix.device)
        return places, used, torch.where(used[..., None] & used[..., None, :], part, eye)

    def _flat(self, places: Tensor) -> Tensor:
        return (places[..., None] * self.serving.shape[-1] + places[..., None, :]).flatten(-2)

    def inverse(self, matrix: Tensor) -> Tensor:
        places, used, part = self._gathered(matrix)
        inverse = inverted(part) * used[..., None]
        whole = matrix.new_zeros(*places.shape[:3], *matrix.shape[-2:])
        whole.flatten(-2).scatter_(-1, self._flat(places), inverse.flatten(-2))
        return whole

    def solve(self, matrix: Tensor, pulls: Tensor) -> Tensor:
        places, used, part = self._gathered(matrix)
        found = solved(part, (pulls.gather(-1, places) * used)[..., None])
        return torch.zeros_like(pulls).scatter_(-1, places, found[..., 0])


def checked_serving(serving: Any, weights: Tensor, access_points: int | None) -> Tensor | bool:
    """`serving` as `[B, M, K, L]`; True where there are no access points."""
    given = as_tensor("serving", serving, torch.float64, weights.device).detach()
    require("serving", given, (given == 0) | (given == 1), "true or false (1 or 0)")
    if access_points is None:
        if given.dim() or not given:
            raise InputError("serving needs access_points, the number of access points of a BS")
        return True
    found = broadcast("serving", given > 0, "BMKL", [*weights.shape, access_points])
    if (alone := (~found.any(-1) & (weights > 0)).nonzero()).numel():
        row, cell, user = alone[0].tolist()
        raise InputError(
            f"serving gives no access point to user {user} of cell {cell} in realization {row} "
            "(counted from 0). Every user needs one; to leave a user out, give it the weight 0"
        )
    return found
