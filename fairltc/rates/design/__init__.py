"""Formulas made concrete by data: levels, knots and design matrices."""
