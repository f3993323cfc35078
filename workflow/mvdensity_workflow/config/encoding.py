"""Tell the encoding of a text file from its first bytes. Windows programs often write UTF-16."""

import codecs

UTF_8 = "utf-8-sig"  # Python's name for UTF-8 with or without a byte-order mark

# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# In UTF-16, one of the two bytes of each ASCII character is zero. Text in UTF-8 has no zero byte.
SAMPLE_BYTES = 400  # a few lines are enough to see that
ASCII_SHARE = 1 / 2  # of the characters must show it, so that stray zeros do not count


def encoding_of(data: bytes) -> str:
    """UTF-16 or UTF-32 if a byte-order mark or a pattern of zero bytes shows it; else UTF-8."""
    for mark, encoding in BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    sample = data[:SAMPLE_BYTES]
    characters = len(sample) / 2
    for high_bytes, encoding in ((sample[1::2], "utf-16-le"), (sample[0::2], "utf-16-be")):
        if high_bytes.count(0) > ASCII_SHARE * characters:
            return encoding
    return UTF_8
