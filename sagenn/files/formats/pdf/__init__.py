"""PDFs with a text layer.

What is on a `page` becomes lines of `text`, with its `signs` repaired. Numbers in `stacks` show the
`regions` that are tables, each with its `sides`, its `body` and the text that `surround`s it. Its
`header` and its `cells`, with the `wraps` joined, make a grid of the `document`.
"""
