"""Runs the stages of a study on Ray, and resumes them. `api.py` is the way in.

The run queue (`run_queue.py`) decides what runs next, and asks `search/` for trials. `tune/` keeps the
workers busy on the Ray that `cluster/` provides, and the write queue stores what they return. `jobs/`
starts a driver on a remote cluster. Only `cluster/private.py` touches Ray's private names.
"""
