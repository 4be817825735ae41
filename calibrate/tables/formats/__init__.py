"""From a file's bytes to a grid of text: delimited text, workbooks, JSON, archives and statistical programs' files."""
