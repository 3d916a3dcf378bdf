"""The measured points in formats that others read. Nothing interpolated is exported."""
