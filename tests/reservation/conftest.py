from tests.cli.conftest import command, record

__all__ = ["command", "record"]
