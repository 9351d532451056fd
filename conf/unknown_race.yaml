# A book with no race column: race is inferred from surname and ZIP code. It needs the extra `census`.
#
#   fairltc run conf/unknown_race.yaml
#   fairltc quote out/unknown_race conf/data/applicants_without_race.csv
note: The data are simulated. Their race effects are assumptions, and say nothing about real people.
policies:
  source: data/policies_without_race.csv
  id: policy_id
  birth_date: birth_date
  issue_date: issue_date
history:
  source: data/spells.csv
  start: start
  end: end
  from: state
  to: next_state
study: {end: 2024-12-31}
transitions:
  healthy: [disabled, dead]
  disabled: [healthy, dead]
model:
  formula: age + sex + health + log(income)
  ridge: 1                                     # steadies the effects of groups that have few claims
sensitive: race                                # no column has this name
fairness:
  unknown: infer
  bisg: {surname: surname, zip: zip}           # the columns to look up in the US Census tables
  pool: {Other: [Asian, Native, Multiple]}     # each is too rare here to have rates of its own
methods: [best_estimate, blind, discrimination_free]
products:
  care:
    while_in: {disabled: 36000}
    premium: {while_in: [healthy]}
    interest: 0.03
output: {path: ../out/unknown_race}
