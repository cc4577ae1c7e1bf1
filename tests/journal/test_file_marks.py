from confluent_kafka import Message

from wem_refunds.journal.file_marks import FileMark, marks_in

OPENS = FileMark("WEM", "0123456789abcdef" * 2, 3, closes=False)


def test_marks_come_in_order_and_anything_else_is_passed_over():
    closes = OPENS._replace(closes=True)
    malformed = [{"market": "wem"}, {"market": "A|B"}, {"file": "x" * 5000}, {"parts": 0}, {"parts": 2**40}]
    headers = [
        None,
        [("trace", b"1"), *OPENS.headers()],
        *(OPENS._replace(**wrong).headers() for wrong in malformed),
        *([("wem-file", value)] for value in (None, b"", b"[]", b"{", b'["\xff"]')),
        [("trace", b"2")],
        closes.headers(),
    ]
    assert marks_in([Message(headers=header_list) for header_list in headers]) == [OPENS, closes]
    assert marks_in([Message()]) == []
