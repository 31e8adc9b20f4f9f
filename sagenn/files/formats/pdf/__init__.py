"""PDFs with a text layer.

What is on a `page` becomes lines of `text`, with its `signs` repaired. Numbers in `stacks` show the
`regions` that are tables, and each one's `header` and `cells` make a grid of the `document`.
"""
