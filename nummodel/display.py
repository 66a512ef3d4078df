"""How a notebook shows the public objects."""

from importlib import import_module


class Displayed:
    def _repr_html_(self) -> str:
        # Rendering sits above every class that it shows, and is loaded only in a notebook.
        return import_module("nummodel.report.notebook").as_html(self)
