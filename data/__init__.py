"""Files and specs as people save them, read into data sets and plain values. Nothing here knows an optimizer."""
