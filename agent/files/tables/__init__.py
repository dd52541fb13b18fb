"""Tables as people save them: delimited text, ERP list exports and workbooks. Start at `table.read_table`."""
