"""Do these counts fit these devices, and if not, what may be wrong?"""
