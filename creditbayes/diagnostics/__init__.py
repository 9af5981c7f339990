"""Is a fit sound, which model predicts best, and do the intervals cover?"""
