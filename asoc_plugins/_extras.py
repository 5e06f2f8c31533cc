"""Say which extra to install when an adapter's host is missing."""

from importlib import import_module


def require(host: str, extra: str) -> None:
    try:
        import_module(host)
    except ModuleNotFoundError as error:
        if error.name != host:
            raise
        raise ModuleNotFoundError(
            f"asoc_plugins.{extra} needs {host}, which is not installed. Install the extra "
            f'asoc-plugins[{extra}]: in a clone, pip install ".[{extra}]"',
            name=host,
        ) from None
