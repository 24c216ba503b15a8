cells: 3
users: 3 # in each cell
antennas: 4 # at each BS
