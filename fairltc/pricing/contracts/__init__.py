"""A product's terms as cash flows by state and policy year."""
