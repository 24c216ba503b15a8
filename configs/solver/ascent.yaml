# L-BFGS on the smoothed worst case: the fast way to a local optimum.
# Settings and their defaults: robustbf solver=ascent --cfg job
defaults:
  - /_settings@_here_: ascent
