"""What `AgentSystem` asks of an agent's settings."""

from raydispatch.agents.settings import Agent


def check_learns(agent: Agent) -> None:
    agent.method.check_learns(agent)


def without_effect(agent: Agent) -> dict[str, str]:
    if not agent.is_rllib:
        return {}
    from raydispatch.agents.stock.config import switched_off

    return switched_off(agent)
