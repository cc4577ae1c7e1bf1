"""Digests of records, which checkpoints and committed offsets store so that a lost or changed record is noticed."""

from hashlib import sha256

from msgspec import Struct

_HEX_DIGITS = 24


class JournalDigest(Struct, frozen=True, array_like=True):
    """The digest of the record at an offset, and of the whole partition up to that offset.

    `entry` is the digest of the record's value. `chain` is a hash chain over every journal entry up to and including
    the record. Either is "" if unknown. Fields and parameters called `proof` hold a `JournalDigest`.
    """

    offset: int
    entry: str = ""
    chain: str = ""

    def agrees_with(self, found: "JournalDigest") -> bool:
        """Whether `found` has the same offset, and matches every digest that is known here."""
        return self.offset == found.offset and self.entry in ("", found.entry) and self.chain in ("", found.chain)


# The digest of an empty partition.
EMPTY_DIGEST = JournalDigest(-1)


def digest_of(message: bytes) -> str:
    return sha256(message).hexdigest()[:_HEX_DIGITS]


def extend_digest(proof: JournalDigest, offset: int, message: bytes) -> JournalDigest:
    """Extend a partition's digest with one more entry."""
    entry = digest_of(message)
    return JournalDigest(offset, entry, digest_of(f"{proof.chain} {offset} {entry}".encode()))
