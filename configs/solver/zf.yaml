# Multi-cell zero forcing. It needs an antenna for each user of every cell.
# Settings and their defaults: robustbf solver=zf --cfg job
defaults:
  - /_settings@_here_: zf
