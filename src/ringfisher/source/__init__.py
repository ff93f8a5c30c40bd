"""The source's surface brightness, from a picture to a pixel grid."""
