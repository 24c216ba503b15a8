"""From the rows of a CSV file or a worksheet to an array: its cells, its extent, its columns."""
