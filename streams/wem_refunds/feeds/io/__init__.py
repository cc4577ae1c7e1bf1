"""Open files, whatever they hold: folders, archives, workbooks and text encodings."""
