"""From tariffs to rows of the `audit` table: the premiums, their sums, their errors and the measures."""
