# The non-robust design: the same problem, solved as if eps were 0.
# Settings and their defaults: robustbf solver=nominal --cfg job
defaults:
  - /_settings@_here_: nominal
