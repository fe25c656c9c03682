"""Policies that were stored by a release keep working."""

import numpy as np

from raydispatch.agents.policy import Policy


def test_a_policy_stored_with_only_a_centre_and_a_spread_scales_as_it_did():
    extras = {"centre": np.array([10.0, 0.0]), "spread": np.array([2.0, 1.0])}
    stored = Policy.of([(np.eye(2), np.zeros(2))], True, False, extras).to_bytes()
    assert Policy.from_bytes(stored).scaling(np.array([[13.0, -50.0]])).tolist() == [[1.5, -10.0]]
