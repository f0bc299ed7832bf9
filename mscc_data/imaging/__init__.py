"""The maths of rendering scenes and of processing photographs.

The functions of this package take arrays and return arrays. They do not read or write users' files.
"""
