# Multi-cell regularised zero forcing.
# Settings and their defaults: robustbf solver=rzf --cfg job
defaults:
  - /_settings@_here_: rzf
