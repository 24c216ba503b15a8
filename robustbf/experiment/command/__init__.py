"""From the command line to a config that Hydra has composed, or to a refusal."""
