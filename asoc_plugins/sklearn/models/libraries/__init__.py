"""A module for each library of models, named after its package, with a `LIBRARY` in it.

`library_of` finds the modules by their names, so a new one needs no entry elsewhere.

Which parameters are searched, and with which other settings each is valid, follows each library's
own documentation. The boosters' ranges, and the idea of bounding the rounds and the leaves by the
number of rows, draw on the spaces of FLAML (Wang et al., arXiv:1911.04706). The others are ours.
"""
