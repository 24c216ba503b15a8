# Algorithm 2: a cutting-plane node at each BS.
# Settings and their defaults: robustbf solver=bladrbf --cfg job
defaults:
  - /_settings@_here_: bladrbf
