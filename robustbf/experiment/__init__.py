"""The Hydra application: config, runner, loggers, summaries and plots."""
