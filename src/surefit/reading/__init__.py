"""Problem files, tables and workbooks."""
