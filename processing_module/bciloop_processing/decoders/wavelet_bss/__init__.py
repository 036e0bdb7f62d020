"""Source separation by wavelet sub-bands, with a classifier for each source."""
