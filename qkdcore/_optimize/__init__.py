"""Which parameters give the most key?"""
