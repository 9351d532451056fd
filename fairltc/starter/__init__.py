"""A first configuration, guessed from a policy file and a history."""

from fairltc.starter.drafting import Draft, write_config

__all__ = ["Draft", "write_config"]
