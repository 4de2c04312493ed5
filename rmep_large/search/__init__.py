"""The methods that find tuples, one a file or folder."""
