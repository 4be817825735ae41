"""`run --by`: one run for each place of a file, with a table and totals across them."""
