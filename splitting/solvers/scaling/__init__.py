"""Units in which the coordinates and the rows are alike: from a matrix's `entries`, or from `probes` of the terms."""
