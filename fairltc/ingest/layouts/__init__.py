"""One module for each layout of a history, named as in `config.histories.LAYOUTS`.

Each has a function `read(reader: HistoryReader) -> History`, which turns a batch of records into spells.
"""

import importlib

from fairltc.ingest.layouts.reader import History, HistoryReader


def read_history(reader: HistoryReader) -> History:
    """The policies' histories, by the layout that the configuration names."""
    if reader.config.history is None:
        return History.empty()
    return importlib.import_module(f"{__name__}.{reader.config.history.layout}").read(reader)
