# Least power at an outage, by the Bernstein relaxation. Needs the sdp extra.
# Settings and their defaults: robustbf solver=bernstein --cfg job
defaults:
  - /_settings@_here_: bernstein
