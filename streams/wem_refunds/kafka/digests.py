"""How a checkpoint or a committed offset vouches for what the journal holds."""

from hashlib import sha256

from msgspec import Struct

_HEX_DIGITS = 24


class JournalDigest(Struct, frozen=True, array_like=True):
    """The entry at `offset` has the digest `entry`, and all entries up to it have `chain`. Either may be unknown."""

    offset: int
    entry: str = ""
    chain: str = ""

    def agrees_with(self, found: "JournalDigest") -> bool:
        return self.offset == found.offset and self.entry in ("", found.entry) and self.chain in ("", found.chain)


NOTHING = JournalDigest(-1)


def digest_of(message: bytes) -> str:
    return sha256(message).hexdigest()[:_HEX_DIGITS]


def followed_by(proof: JournalDigest, offset: int, message: bytes) -> JournalDigest:
    """The proof of a partition that has one more entry."""
    entry = digest_of(message)
    return JournalDigest(offset, entry, digest_of(f"{proof.chain} {offset} {entry}".encode()))
