"""How well the rates fit: actual against expected events, and how long claims last."""

from fairltc.audit.experience.table import Experience, measure_experience

__all__ = ["Experience", "measure_experience"]
