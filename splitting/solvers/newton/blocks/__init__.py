"""The kinds of block that a program's rows come in, each in a file of its own behind `base`."""
