# A search over which users are served: the best rates.
# Settings and their defaults: robustbf solver=search --cfg job
defaults:
  - /_settings@_here_: search
