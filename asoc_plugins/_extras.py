"""Say which extra to install when an optional package is missing."""

from importlib import import_module


def require(package: str, extra: str, user: str | None = None) -> None:
    """`user` is what needs it, which by default is the module named after the extra."""
    try:
        import_module(package)
    except ModuleNotFoundError as error:
        if error.name != package:
            raise
        raise ModuleNotFoundError(
            f"{user or f'asoc_plugins.{extra}'} needs {package}, which is not installed. Install "
            f'the extra asoc-plugins[{extra}]: in a clone, pip install ".[{extra}]"',
            name=package,
        ) from None
