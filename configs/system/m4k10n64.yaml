cells: 4
users: 10 # in each cell
antennas: 64 # at each BS
