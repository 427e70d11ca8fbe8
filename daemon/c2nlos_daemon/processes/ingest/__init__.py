"""The ingest process: it reads the time tagger, records, and cuts revolutions."""

from c2nlos._util.moved import old_names

__getattr__ = old_names(__name__)
