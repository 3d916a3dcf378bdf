"""One set of readers for the files that users hold."""
