"""From a file's bytes to a grid of text: delimited text, workbooks, Parquet and DHIS2's JSON."""
