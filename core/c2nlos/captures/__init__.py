"""Dense captures that labs bring, in MATLAB, HDF5 and NumPy files."""
