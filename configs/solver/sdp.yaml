# The weighted worst-case MSE baseline. Needs the sdp extra.
# Settings and their defaults: robustbf solver=sdp --cfg job
defaults:
  - /_settings@_here_: sdp
