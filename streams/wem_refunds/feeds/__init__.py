"""Read input files and messages, and turn them into validated events or rejections.

`files.FileReader` takes a file through these folders, in order. A Kafka message needs only the last.

- `io` finds the file, unpacks it and detects its text encoding.
- `tables` finds the header, and parses cells as numbers and dates.
- `formats` turns rows into event fields. Start there to add or change a file format.
- `bulk` is a faster path beside `tables` and `formats`, for the operator's largest files.
- `decoding` validates the fields, JSON or Avro, and builds the batches that the engine takes.
"""
