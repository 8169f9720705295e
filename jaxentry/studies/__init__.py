"""One module a paper: flies it, and sets its figures beside the published ones."""
