"""Reads local filters saved in formats 1 and 2, and gives the answers that they gave.

Nothing here learns. The constants belong to those formats, and so must never change.
"""
