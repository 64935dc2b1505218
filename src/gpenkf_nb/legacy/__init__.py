"""Reads what earlier releases stored: local filters of formats 1 and 2, and working folders.

Nothing here learns. The constants belong to those formats, and so must never change.
"""
