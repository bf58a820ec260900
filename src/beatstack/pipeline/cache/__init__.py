"""Is this record's result still what its inputs, settings and code would give?"""
