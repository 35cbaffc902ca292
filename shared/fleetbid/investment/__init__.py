"""What a valuation takes and gives, as the API and the studies share it: before tax, in the money of one year."""
