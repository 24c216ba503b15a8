cells: 1
access_points: 16
users: 6
antennas: 32 # of all access points together: 2 at each
