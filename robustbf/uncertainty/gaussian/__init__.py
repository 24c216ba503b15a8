"""Gaussian errors, and their outage and mean rates. docs/methods/gaussian.md derives both."""
