"""Problem files, tables, reports, saved results and plots."""
