"""The folders that commands write. `owner.py` alone puts results into one or takes them out."""
