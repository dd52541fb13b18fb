"""What is known between solves: the ledger, the references, the utility supply, and what may be released."""
