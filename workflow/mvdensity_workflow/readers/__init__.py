"""Read a user's particle files: one particle per row, and one coordinate per column.

Whatever is left out goes into a note. Whatever could be read in two ways is refused.

- `particles` is the entry. It chooses the columns, and reads and checks their values.
- `source` opens the file and tells its format. `arrays`, `parquet` and `text` each turn one format
  into the `Columns` of `columns`.
- `suspects` tells an index or a label from a coordinate, and `parts` tells one sample from several.

A text file has one description, whatever program wrote it: a preamble, the names, and a body of
rows that all have one shape. `layout` reads that off the first lines, with the help of `rows` and
`names`. `text` then checks each line of the file against it. Both take their lines
from `lines`, and split them by `fields`.
"""
