"""Tables as people save them: delimited text, ERP list exports and xlsx. Start at `table.read_table`."""
