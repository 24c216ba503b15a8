cells: 2
users: 2 # in each cell
antennas: 2 # at each BS
