"""A historian's exports, as they are saved. Start at `reader.Exports`.

They can hold tens of millions of values, so Polars splits the rows and converts the cells. The running agent
never imports this package.
"""
