"""Where orders go: the paper venue, and the outside venues that the operator has configured."""
