# Algorithm 1 as the paper prints it.
# Settings and their defaults: robustbf solver=blrbf_paper --cfg job
defaults:
  - /_settings@_here_: blrbf_paper
