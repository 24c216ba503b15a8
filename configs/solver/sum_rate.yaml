# The robust sum-rate design under the same limits and targets, scored by the problem's objective.
# It has no settings.
defaults:
  - /_settings@_here_: sum_rate
