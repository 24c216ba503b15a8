# @package _global_
# Square cells with wrap-around, and estimates from pilots. docs/scenarios.md explains the keys.
eps_mode: tuned
batch: 8

channel:
  name: cellular
  side: 250 # of a cell, in metres
  rows: null # of the grid of cells; null is nearest to a square
  min_distance: 35 # from a user to its BS, in metres
  gain_at_1m_db: -35.3
  path_loss_exponent: 3.76
  shadowing_db: 10
  angular_spread_deg: 10
  pilots: null # one for each user of a cell, reused in every cell
  pilot_power: 0.1 # watts
  power: null # of each BS, in watts; null is 0.1 for each of its users
  noise_dbm: -94
  fixed_positions: false # true: the whole batch shares one placement, and only the fading changes
