"""From scattered readings to a full grid."""
