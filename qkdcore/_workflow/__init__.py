"""Which jobs a config asks for, and what their scripts share. docs/guides/contributing.md has the map.

config ─► studies ─► curves, in parts ─► a job for each stage of each part ─► tables, figures, pages
"""
