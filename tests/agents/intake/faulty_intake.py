"""The real worker, with a bug that stops it decoding one facility's events, and another that stops it encoding."""

from wem_refunds.cli import main
from wem_refunds.feeds.decoding.decoder import Decoder
from wem_refunds.journal import entries

decode, encode = Decoder.messages, entries.encode_facts


def faulty_decode(decoder, messages, *others):
    if any(b"UNDECODABLE" in message for message in messages):
        raise KeyError("a bug in decoding")
    return decode(decoder, messages, *others)


def faulty_encode(batch, *others):
    if "UNENCODABLE" in batch.codes:
        raise RecursionError("a bug in encoding")
    return encode(batch, *others)


if __name__ == "__main__":
    Decoder.messages, entries.encode_facts = faulty_decode, faulty_encode
    main()
