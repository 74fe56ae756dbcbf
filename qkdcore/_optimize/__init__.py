"""Which settings give the most key?"""
