# Long-term care as it is sold: gross premiums with error bars, time on claim, lapses, reserves and two stresses.
#
#   fairltc run conf/long_term_care.yaml
#   fairltc quote out/long_term_care conf/data/applicants.csv
note: The data are simulated. Their race effects are assumptions, and say nothing about real people.
policies:
  source: data/policies.csv           # paths are relative to this file
  id: policy_id
  birth_date: birth_date              # with this, every time in the history is a date
  issue_date: issue_date
  derive:
    obese: cast(bmi >= 30 as int)     # Spark SQL
history:
  source: data/care_spells.csv        # a row per stay in a state
  start: start
  end: end                            # empty while the stay goes on
  from: state
  to: next_state
study: {end: 2024-12-31}
transitions:                          # the first state is the state at issue
  healthy: [disabled, dead, lapsed]   # a policy that lapses is paid nothing, which lowers the premium
  disabled: [healthy, dead]
model:
  formula: age + sex + health + obese
  time_in_state: [0.25, 1, 2]         # bands of time on claim, in years
  formulas:
    healthy->lapsed: I(duration < 2)
    disabled->healthy: age + C(time_in_state)   # most claims end early, and those that last go on lasting
    disabled->dead: age + sex + C(time_in_state)
sensitive: race
methods: [best_estimate, blind, discrimination_free]
eligible: issue_age >= 55 and issue_age < 70   # other ages still inform the rates
products:
  three_year_benefit:
    while_in: {disabled: annual_benefit}   # each policy's own amount a year
    growth: 0.03                           # compound inflation protection
    frequency: 12                          # monthly steps and payments
    elimination: 0.25                      # nothing is paid for the first three months of a claim
    benefit_limit: 3                       # years of payments, over all claims
    premium: {while_in: [healthy]}         # a level yearly premium, waived on claim
    interest: [0.045, 0.043, 0.041, 0.04]  # one-year rates by policy year; the last repeats
    terminal_age: 100
    expenses:
      issue: 300
      yearly: 60
      premium: [0.8, 0.09, 0.09, 0.05]     # commission and tax, as a share of each policy year's premium
      claims: 0.04
    margin: 0.1                            # a share of benefits, held against adverse experience
    profit: 0.05
valuation: 2024-12-31                 # writes `reserves`, for policies on claim too, and `cash_flows`
scenarios:
  longer_claims: {rates: {disabled->healthy: 0.8, disabled->dead: 0.9}}
  fewer_lapses_lower_interest: {rates: {healthy->lapsed: 0.5}, interest: -0.01}
intervals: 0.95                       # adds std_error, lower and upper to `prices`
output: {path: ../out/long_term_care}
