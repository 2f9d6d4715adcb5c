"""Deployments made from release 0.1's `prefect.yaml` name this file as their entry point."""

from railcliques.flows.prefect_flows import nightly, publish_cliques

__all__ = ["nightly", "publish_cliques"]
