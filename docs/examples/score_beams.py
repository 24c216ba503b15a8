"""Score your own beams by the exact worst case, and see how far they are from ours."""

import numpy as np

import robustbf

h = robustbf.rayleigh(batch=8, cells=2, users=2, antennas=4)  # [B, M, K, M, N], y = h v
problem = robustbf.Problem(h, eps=0.1, power=100.0)

# Zero forcing towards all four users, with equal power. Beams are [B, M, K, N].
v = np.stack(
    [np.linalg.pinv(h[:, :, :, m].reshape(8, 4, 4))[..., 2 * m : 2 * m + 2] for m in (0, 1)], 1
)
v = v.swapaxes(-1, -2)
v *= np.sqrt(100.0 / 2) / np.linalg.norm(v, axis=-1, keepdims=True)

promised = robustbf.nominal_wsr(problem, v).mean()
guaranteed = robustbf.worst_case(problem, v).wsr.mean()
improved = robustbf.solve(problem, "ascent", start=v).wsr.mean()
print(f"nominal {promised:.2f}, worst case {guaranteed:.2f}, after ascent {improved:.2f} bit/s/Hz")
