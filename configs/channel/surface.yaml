# @package _global_
# Users in a disc beside a reflecting surface, far from their BS. docs/designs.md explains the keys.
defaults:
  - override /system: m1k4n4e100

eps: 0.02 # of the direct and of the cascaded channel
eps_mode: relative

channel:
  name: surface
  surfaces: 1 # they share the elements equally
  distance: 200 # from the centre of the disc to each BS, in metres
  surface_distance: 30 # and to each surface
  radius: 10 # of the disc
  rician_factor: 10 # of the links to and from a surface, linear
  blocked: false # true: there is no direct path
  power: 0.1 # of each BS, in watts
  noise_dbm: -117
