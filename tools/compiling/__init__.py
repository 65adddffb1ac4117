"""What `setup.py` runs to make one library of all the modules that have a `.pxd` beside them."""
