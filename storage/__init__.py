"""The journal, the result file, import and export."""
