"""The compiled recursions against the NumPy ones."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core import caching
from numpy.testing import assert_allclose

from fairltc.config.products import Scenario
from fairltc.pricing.book.reserves import reserve_values
from fairltc.pricing.book.scenarios import under
from fairltc.pricing.book.sums import book_totals
from fairltc.pricing.contracts.contract import Contract
from fairltc.pricing.kernels.lanes import compiled
from fairltc.pricing.markov import claims, engine
from fairltc.pricing.markov.claim_recursion import ClaimRecursion
from fairltc.pricing.markov.compiled import CompiledRecursion
from fairltc.pricing.premiums import premiums, quotes
from tests.support.pricing import any_tariff, examples, in_force, people, tariff_of


@examples(25)
@given(any_tariff(frequencies=(1, 2, 3, 12)), st.sampled_from([1, 8, 19]), st.sampled_from([58, 63, 64]))
def test_both_give_the_same_values_payments_and_gradients(tariff, policies, issue_age):
    changes = {"while_in": tariff.terms.while_in or {"healthy": 1}, "elimination": tariff.terms.elimination or 1}
    contract = Contract(tariff.terms.model_copy(update=changes), tariff.states, issue_age)
    rng, size = np.random.default_rng(policies), contract.chain.size
    moves = rng.uniform(0, 1 / size, (size, size, contract.years, policies))
    reference, fast = (kind(contract, 0, moves) for kind in (ClaimRecursion, CompiledRecursion))

    def requests(count):
        steps, rows = (rng.integers(0, most + 1, count) for most in (reference.steps, reference.states.rows))
        return steps, rng.uniform(size=(reference.states.count, count)), rows

    asked, starts = (rng.integers(0, policies, 30), *requests(30)), requests(policies)
    assert_allclose(fast.values(*asked), reference.values(*asked), rtol=1e-12)
    assert_allclose(fast.payments(*starts), reference.payments(*starts), rtol=1e-12)
    for found, expected in zip(fast.gradient(), reference.gradient(), strict=True):
        assert_allclose(found, expected, rtol=1e-12)


def test_a_large_book_is_handed_to_the_compiled_recursions(monkeypatch):
    tariff = tariff_of(while_in={"disabled": "amount"}, elimination=0.25, benefit_limit=1, frequency=4, terminal_age=70)
    batch = in_force(people(*[60] * 20, risk=[0, 1] * 10), [[(row % 2, 0, row / 7)] for row in range(20)])

    def figures():
        totals, quoted = (
            book_totals([tariff], {}, batch, valued=True, cash_flows=True),
            quotes([tariff], batch.policies, 0.9),
        )
        return np.concatenate(
            [np.ravel(each) for each in (totals.reserve, totals.cash, quoted.premium, quoted.std_error)]
        )

    expected = figures()
    monkeypatch.setattr(claims, "WORTH_COMPILING", 0)
    monkeypatch.delattr(ClaimRecursion, "_memory")
    assert_allclose(figures(), expected, rtol=1e-12)


def test_a_small_book_does_not_import_numba():
    program = """
import sys
from fairltc.pricing.premiums import quotes
from tests.support.pricing import people, tariff_of
quotes([tariff_of(while_in={"disabled": 1}, elimination=0.25, benefit_limit=3, frequency=12)], people(*[60] * 200), 0.9)
sys.exit("numba" in sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_code_compiles_where_no_cache_can_be_written(monkeypatch):
    def double(number):
        return 2 * number

    monkeypatch.setattr(caching.CacheImpl, "_locator_classes", [])
    with pytest.raises(RuntimeError, match="no locator"):
        caching.FunctionCache(double)
    assert compiled(double)(4) == 8


@examples(40)
@given(any_tariff(frequencies=(1, 2, 12)), st.sampled_from([1e-9, 1, 30, 1e9]), st.integers(0, 9))
def test_two_states_are_valued_alike_from_issue_and_from_where_policies_stand(tariff, scale, seed):
    changes = {"while_in": {"disabled": "amount", "healthy": (0, 2, 1)}, "on_entry": {}, "benefit_limit": None}
    premium = tariff.terms.premium and tariff.terms.premium.model_dump() | {"while_in": ["healthy"]}
    terms = tariff.terms.model_dump() | changes | {"elimination": 0, "premium": premium}
    tariff, rng = tariff_of(**terms), np.random.default_rng(seed)
    tariffs = [tariff, *under(Scenario(rates={"disabled->healthy": scale, "healthy->disabled": scale}), [tariff])]
    stays = [[(row % 2, 0, rng.choice([rng.uniform(0, 7), 1, 4]))] for row in range(150)]
    batch = in_force(people(*rng.choice([58, 58, 58, 63, 64], 150), risk=rng.normal(size=150)), stays)

    def figures():
        return np.concatenate([premiums(tariffs, batch.policies), reserve_values(tariffs, batch)])

    expected = figures()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "LARGE_BOOK", 0)
        patch.delattr(engine.Markov, "_add_later_values")
        assert_allclose(figures(), expected, rtol=1e-10, atol=1e-12)
