"""The search itself, which knows no host. Nothing here is public.

docs/development.md lists the folders.
"""
