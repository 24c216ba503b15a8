# Users in the line of sight of a half-wavelength array. docs/sensing.md has an example.
name: line_of_sight
user_deg: null # the angle of each user of one cell; null draws every link's from -60 to 60
gain_db: 0 # at each antenna
