"""Train a small precoding network, with the exact worst case as its loss."""

import torch

import robustbf

CELLS, USERS, ANTENNAS, POWER = 2, 2, 2, 10.0


def draw(batch: int, seed: int) -> robustbf.Problem:
    return robustbf.Problem(robustbf.rayleigh(batch, CELLS, USERS, ANTENNAS, seed), 0.1, POWER)


def precode(network: torch.nn.Module, problem: robustbf.Problem) -> torch.Tensor:
    """Regularised zero forcing, where the network sets each user's weight and power."""
    rows = problem.h.flatten(1, 2).transpose(1, 2)  # [B, BS, user, N]
    features = (rows @ rows.mH).abs().log1p().flatten(1).float()
    load, share = network(features).double().view(len(rows), 2, CELLS, USERS).unbind(1)
    gram = rows.mH @ (load.exp().view(len(rows), 1, -1, 1) * rows)
    own = torch.einsum("bmkma->bmak", problem.h).conj()
    v = torch.linalg.solve(gram + torch.eye(ANTENNAS) / POWER, own).mT
    v = v / v.norm(dim=-1, keepdim=True) * share.sigmoid()[..., None]
    return v * POWER**0.5 / v.flatten(2).norm(dim=-1).clamp(min=1)[..., None, None]


torch.manual_seed(0)
inputs, outputs = CELLS * (CELLS * USERS) ** 2, 2 * CELLS * USERS
network = torch.nn.Sequential(
    torch.nn.Linear(inputs, 64), torch.nn.ReLU(), torch.nn.Linear(64, outputs)
)
optimiser = torch.optim.Adam(network.parameters(), lr=5e-3)
held_out = draw(256, seed=0)
before = robustbf.worst_case(held_out, precode(network, held_out)).wsr.mean()

for step in range(1, 401):
    problem = draw(128, seed=step)
    loss = -robustbf.worst_case(problem, precode(network, problem)).wsr.mean()
    optimiser.zero_grad()
    loss.backward()
    optimiser.step()

after = robustbf.worst_case(held_out, precode(network, held_out)).wsr.mean()
print(f"held-out worst case: {before:.2f} before, {after:.2f} after training (bit/s/Hz)")
