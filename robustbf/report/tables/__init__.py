"""Points as printed tables, CSV and LaTeX."""
