"""The database: `Store` gives transactions, and a module per concept holds the functions that take one.

with store.write() as tx:
    ids = jobs.create(tx, drafts)
"""
