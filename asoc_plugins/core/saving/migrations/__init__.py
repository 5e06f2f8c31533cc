"""Upgrades what an older format stored.

The steps that need a host are in `sklearn/_ensemble.py` and in Nevergrad's `__setstate__`.
"""
