"""Bounds on input, each far above real use. docs/files.md and docs/security.md state them."""

MAX_MESSAGE_BYTES = 1_000_000  # One Kafka message.
MAX_POST_BYTES = 16 << 20  # One HTTP post.
MAX_DOCUMENT_BYTES = 64 << 20  # One JSON or XML document, which is parsed whole.
MAX_LINE_BYTES = 1 << 20  # One line of a table.
MAX_FIELD_BYTES = 128 << 10  # One cell of a table.
MAX_COLUMNS = 16_384  # As in a spreadsheet.
MAX_NESTING = 64  # Levels of JSON or XML.
MAX_UNPACKED_BYTES = 64 << 20  # What a gzip, xlsx or Parquet file may always unpack to,
MAX_PACKING_RATIO = 100  # and beyond that, how many times its own size.
