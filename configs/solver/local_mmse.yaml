# MMSE precoding at each access point, from its own estimates alone.
# Settings and their defaults: robustbf solver=local_mmse --cfg job
defaults:
  - /_settings@_here_: local_mmse
