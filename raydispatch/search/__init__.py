"""The default search: one model of noisy learning curves, and the decisions that it makes.

It knows nothing of studies or of Ray. `study/search/` and `raydispatch.tune` both drive it.
"""
