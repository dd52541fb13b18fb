"""A reader for each kind of workbook. `agent.files.tables.workbook` chooses among them."""
