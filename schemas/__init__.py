"""Messages, tables, settings and file formats. Imports nothing else of gatetrail."""
