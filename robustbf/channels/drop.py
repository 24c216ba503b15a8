"""What a scenario returns."""

from dataclasses import dataclass
from typing import Any

from torch import Tensor

from robustbf.base.class_paths import publish
from robustbf.base.defaults import WORST_CASE
from robustbf.base.refusals import InputError
from robustbf.problem import Problem

VARIANCE = 1.0  # of e, since `error_shape` holds the size of the errors


@publish
@dataclass(frozen=True, eq=False)
class Drop:
    """B random placements of a network, with their channels and the estimates of those.

    A cell-free network is one cell (M = 1) whose N antennas are those of L access points with n
    each, in order. Channels are rows, in amplitude units: a beam v arrives as `h @ v`.

    Attributes:
        h: `[B, M, K, M, N]` MMSE estimates.
        true_h: `[B, M, K, M, N]` true channels.
        error_shape: `true_h - h` is `e @ error_shape` with e ~ CN(0, I), independent of `h`.
            `[B, M, K, M, N, N]`, or `[B, 1, K, 1, L, n, n]` if cell-free.
        power: the budget of each BS or access point, in watts.
        noise: the noise power, in watts.
        sites: `[B, M, 2]` or `[B, L, 2]` positions of the BSs or access points, in metres.
        users: `[B, M, K, 2]` positions of the users, in metres.
        area: the width and the height at which positions wrap around, in metres.
        pilots: `[B, M, K]` index of each user's pilot.
        gain: the mean of `abs(true_h)^2` at one antenna, from path loss and shadowing.
            `[B, M, K, M]`, or `[B, 1, K, 1, L]` if cell-free.
        serving: `[B, 1, K, L]`, true where an access point serves a user; None if cellular.
        access_points: L; None if cellular.
    """

    h: Tensor
    true_h: Tensor
    error_shape: Tensor
    power: float
    noise: float
    sites: Tensor
    users: Tensor
    area: tuple[float, float]
    pilots: Tensor
    gain: Tensor
    serving: Tensor | None = None
    access_points: int | None = None

    def problem(self, eps: Any = None, **more: Any) -> Problem:
        """The problem on the estimates, with the errors `e @ error_shape` for `|e| <= eps`.

        So `eps` has no unit: it counts standard deviations of the error. With `rate="outage"` or
        `"mean"` in its place, the errors are the drop's own Gaussian ones. `more` holds further
        arguments of `Problem`, and overrides those of the drop. The problem also has the drop's
        `gain` and `pilots`.
        """
        gaussian = more.get("rate", WORST_CASE) != WORST_CASE
        if eps is None and not gaussian:
            raise InputError("a drop's problem needs an eps, or rate='outage' or rate='mean'")
        names = ["h", "power", "noise", "error_shape"]
        if self.access_points is not None:
            names += ["access_points", "serving"]
        own = {name: getattr(self, name) for name in names}
        own["error_variance"] = VARIANCE if gaussian else None
        problem = Problem(eps=0.0 if eps is None else eps, **own | more)
        if problem.h.shape == self.h.shape:
            problem.gain, problem.pilots = (
                x.to(problem.h.device) for x in (self.gain, self.pilots)
            )
        return problem
