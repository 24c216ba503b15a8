# A .npy, .npz, .pt, .mat or .h5 file, which also gives the system's size.
name: file
path: null
key: null # which array, if the file holds several
axes: null # from: batch cell user bs antenna, and _ for length 1
conjugate: false # true if the file follows y = h^H v
