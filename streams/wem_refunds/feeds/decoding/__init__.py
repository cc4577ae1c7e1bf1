"""Decode JSON and Avro messages into validated events, or rejections."""
