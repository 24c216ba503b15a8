# The bilevel cutting-plane method, repaired.
# Settings and their defaults: robustbf solver=blrbf --cfg job
defaults:
  - /_settings@_here_: blrbf
