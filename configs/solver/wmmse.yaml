# Non-robust WMMSE on the estimates.
# Settings and their defaults: robustbf solver=wmmse --cfg job
defaults:
  - /_settings@_here_: wmmse
