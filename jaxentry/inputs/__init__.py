"""What users type: units, text files and the base of the key schema."""
