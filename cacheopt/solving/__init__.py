"""Release 0.2.0 had the search here. Its tests, which never change, read the table of methods."""
