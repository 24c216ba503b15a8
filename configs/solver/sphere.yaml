# The worst-case design for the outage radius, scored by its outage rates.
# Settings and their defaults: robustbf solver=sphere --cfg job
defaults:
  - /_settings@_here_: sphere
