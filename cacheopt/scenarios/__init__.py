"""Topologies and the papers' seeded set-ups."""

from cacheopt.scenarios.catalog import is_scenario, scenario, scenario_names, scenario_on

__all__ = ["is_scenario", "scenario", "scenario_names", "scenario_on"]
