"""One reader per format, all giving one Recording; the XDF writer."""
