# Scores given beams by the exact worst case.
name: file
path: null
key: null # which array, if the file holds several
axes: null # from: snr batch cell user stream ap antenna, and _ for length 1
conjugate: false
imag: null
variables_key: null # the phases or other variables; a solution of ours needs no key
variables_axes: null # from: snr batch, and element, or cell chain antenna, or variable
