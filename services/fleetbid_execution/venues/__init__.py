"""The outside venues that the operator has configured. The paper venue does no I/O, and so lives in `core`."""
