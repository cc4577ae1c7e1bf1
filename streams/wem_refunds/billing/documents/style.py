"""The colours of a statement, in every format."""

INK, QUIET, LINE, ACCENT = "#1b2430", "#566273", "#d9dee5", "#12395b"
PANEL, NOTICE, NOTICE_EDGE = "#eef3f8", "#fff1cc", "#b97a00"
# Far apart in lightness too, so that they differ on a black and white printer.
SERIES = ("#12395b", "#e8a33d")
