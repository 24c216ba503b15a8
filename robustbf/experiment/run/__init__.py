"""One job: solving it, showing it while it runs, and saving it."""
