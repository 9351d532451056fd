"""The rules that span sections of the configuration. Each raises ValueError, with the setting, cause and cure."""

from fairltc.config.rules.histories import check_states, check_times
from fairltc.config.rules.methods import check_methods
from fairltc.config.rules.models import check_formulas, check_tables

RULES = (check_states, check_times, check_formulas, check_tables, check_methods)
