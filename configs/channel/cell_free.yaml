# @package _global_
# Access points at random with wrap-around, and estimates from pilots. docs/scenarios.md explains
# the keys.
defaults:
  - override /system: l16k6n2

eps_mode: tuned
batch: 8

channel:
  name: cell_free
  side: null # of the area, in metres; null is 100 times the root of the number of access points
  height: 10 # of the access points above the users, in metres
  gain_at_1m_db: -30.5
  path_loss_exponent: 3.67
  shadowing_db: 4
  shadowing_distance: 9 # metres over which its correlation halves
  angular_spread_deg: 15
  pilots: 10
  pilot_power: 0.1 # watts
  power: 0.2 # of each access point, in watts
  noise_dbm: -94
  fixed_positions: false # true: the whole batch shares one placement, and only the fading changes
