"""The search itself, which knows no host.

`asoc_plugins` exports what is public. The rest serves the adapters and may change.
"""
