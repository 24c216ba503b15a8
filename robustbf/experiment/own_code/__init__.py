"""A user's functions: loading them, and noticing when they or their files change."""
