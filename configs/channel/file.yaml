# A .npy, .npz, .pt, .mat, .h5, .csv or .xlsx file, which also gives the system's size.
name: file
path: null
key: null # which array, if the file holds several; setup.H for a field, H/1 for a cell's element
axes: null # from: batch cell user bs rx ap antenna, _ for length 1, part, an index, or user*rx
conjugate: false # true if the file follows y = h^H v
imag: null # the array of imaginary parts, if they are kept apart
values: null # amplitude; or power or db, for a table of power gains
true_key: null # the array of true channels, if the file holds them beside the estimates
true_imag: null # their imaginary parts, if they are kept apart
gain_key: null # the array of large-scale gains, if they are kept apart from the fading
gain_values: power # what those are: power, amplitude or db
gain_axes: null # their axes, if not those of the channels without antenna and rx
# A reflecting surface: its cascaded channel, or its two links. docs/designs.md explains the keys.
cascaded_key: null
cascaded_axes: null # those of axes, with element, and surface if there are several
to_surface_key: null
to_surface_axes: null
to_surface_conjugate: null # with conjugate=true: whether this link is conjugated too
from_surface_key: null
from_surface_axes: null
blocked: false # true if there is no direct path, and so no array for it
