"""Many jobs: their plan, and the launcher that runs them."""
