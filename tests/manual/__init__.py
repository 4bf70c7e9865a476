"""The README and the manual, held against the binary.

A page needs no markup for this. Every YAML block is loaded (test_files.py). Any other block is
handed to a test by `@runs`, or is listed with its reason in listed.py.
"""
