"""`make ahead`: how good and how quick `eta` and `forecast` are."""
