# Maximum-ratio transmission.
# Settings and their defaults: robustbf solver=mrt --cfg job
defaults:
  - /_settings@_here_: mrt
