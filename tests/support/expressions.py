"""Spark SQL drawn at random, with no more brackets than it needs, and typed columns to try it on."""

import datetime as dt
import random
import re

import pyarrow as pa


def _dates(*texts):
    return [text and dt.date.fromisoformat(text) for text in texts]


COLUMNS = pa.table(
    {
        "x": [2.675, -7.5, 0.0, None, 1250.0, 1000.0, 0.00025, 3.0],
        "y": [2.0, 0.0, -3.0, 4.0, 0.5, None, 10.0, 12345678.0],
        "zip": ["01234-0007", "99_01", "7", None, "1.50", "2020-02-29", "a-b-", "007"],
        "word": ["Female", "yes", "van der Berg", "Straße", None, "it's 5%", "2019-7", "Émile"],
        "flag": [True, False, None, True, False, True, None, False],
        "born": _dates("1956-02-29", "1950-01-31", "1960-12-31", None, "1948-02-29", "1899-03-01", "2000-01-02", None),
        "issued": _dates(
            "2019-02-28", "2012-02-29", "2021-01-03", "2010-01-01", "2020-02-28", None, "1999-12-31", None
        ),
    }
)

# A capital letter in braces stands for any expression of that type: Integer, Number, Text, Boolean, Day, List.
# {K} is a small integer. The first line of each type needs nothing else. None of these fails on any value.
_FORMS = {
    "K": "0; 1; 2; 3; -1; -2; 7; -12",
    "I": """{K}; 10; length(zip); year(born) % 5
        {I} + {I}; {I} - {I}; {K} * {I}; {I} % 7; ({I}) div 3; - ({I}); abs({I}); pmod({I}, 4); mod({I}, 5)
        floor({N}) % 1000; ceil({N}) % 1000; try_cast({N} as smallint); try_cast({T} as smallint); int({B})
        length({T}); instr({T}, {T}); locate('0', {T}); position('-' in {T}); size({L}); round({I}, -1)
        year({D}); quarter({D}); month({D}); day({D}); dayofweek({D}); weekday({D}); dayofyear({D}); weekofyear({D})
        extract(month from {D}); date_part('YEAR', {D}); datediff({D}, {D}); unix_date({D})
        datediff(year, {D}, {D}); timestampdiff(MONTH, {D}, {D}); date_diff(week, {D}, {D})
        if({B}, {I}, {I}); coalesce({I}, {I}); nullif({I}, {K}); greatest({I}, {I}); zeroifnull({I})""",
    "N": """x; y; x; y; 0.1e0; 2.5D
        {N} + {N}; {N} - {I}; {I} * {N}; {N} * {N}; {N} / 4; {N} % 3; try_divide({N}, {N}); ({I}) / 8; - ({N}); ({N})
        abs({N}); sign({N}); sqrt(abs({N})); floor(log10(x)) * 1D; pow({K}, 2); round({N}); round({N}, 2)
        round({N}, -1); pmod({N}, 3); nanvl(sqrt({N}), 0); try_cast({T} as double); double({I}); nullifzero({N})
        months_between({D}, {D}); least({N}, {I}); nvl({N}, {I}); nvl2({T}, {N}, {I})
        case when {B} then {N} when {B} then {I} end; case {I} when 1 then {N} else {N} end""",
    "T": r"""zip; word; zip; word; '-'; ''; '0'; ' 12 '
        {T} || {T}; concat({T}, {I}); concat({N}, {T}); concat_ws('/', {T}, {T}); string({B}); string({D})
        upper({T}); lower({T}); trim({T}); ltrim({T}); trim(leading '0' from {T}); btrim({T}, '07'); trim('7', {T})
        left({T}, {K}); right({T}, {K}); substr({T}, {K}); substring({T}, {K}, {K}); substring({T} from 2 for 3)
        lpad({T}, {K}, {T}); rpad({T}, 7, 'xy'); lpad({T}, {K}); replace({T}, {T}, '+'); replace({T}, '0')
        translate({T}, '0-a', 'O_'); repeat({T}, {K}); split_part({T}, {T}, -1); split_part({T}, '-', 2)
        split({T}, '-')[0]; get({L}, {K}); element_at({L}, -1); try_element_at({L}, 2)
        regexp_extract({T}, '([0-9]+)'); regexp_extract({T}, '^(\\d)(\\d)?', 2); regexp_extract({T}, r'\w+', 0)
        regexp_replace({T}, '^0*', ''); regexp_replace({T}, '(\\d)-', '<$1>'); date_format({D}, 'd MMM yyyy')
        if({B}, {T}, {T}); coalesce({T}, 'none'); greatest({T}, {T}); nullif(lower({T}), 'yes')""",
    "L": "split(zip, '-'); split(word, '[ e]+')\nsplit({T}, '0|-')",
    "B": r"""flag; x > 0; true; flag
        {B} and {B}; {B} or {B}; not {B}; ({B}); {N} < {N}; {I} >= {N}; {I} = {I}; {N} <=> {N}; {I} != {K}
        {N} is distinct from {N}; ({B}) is not true; {N} > {I} is false; {I} = {I} is not null; {I} < {N} = flag
        {N} between {I} and {N}; {I} not between 0 and 5; {I} in (1, 2, null); {N} not in (0, 2); isnan(sqrt({N}))
        upper({T}) < upper({T}); lower({T}) in ('yes', '7'); upper({T}) like '_0%'; lower({T}) not like '%\\_%'
        upper({T}) ilike '%e'; upper({T}) rlike '^\\d+$'; startswith({T}, {T}); endswith({T}, '7')
        contains({T}, '-')
        {D} < {D}; {D} >= '2000-01-01'
        isnull({T}); try_cast({T} as boolean); boolean({I}); array_contains({L}, '7')""",
    "D": """born; issued; date'2020-01-31'
        date_add({D}, {K}); date_sub({D}, 400); {D} + 30; add_months({D}, {K}); last_day({D}); trunc({D}, 'MM')
        trunc({D}, 'week'); {D} + interval 1 year; {D} - interval '13' month; {D} + interval 2 days
        make_date(year({D}), 7, 1); try_cast(trim({T}) as date); to_date(date_format({D}, 'dd/MM/yyyy'), 'd/M/yyyy')
        least({D}, {D}); coalesce({D}, {D}); if({B}, {D}, null)""",
}
_CHOICES = {
    letter: [[form.strip() for form in line.split("; ")] for line in forms.splitlines()]
    for letter, forms in _FORMS.items()
}


def drawn_expressions(seed, each=1):
    """Every form as the outermost, `each` times, with parts drawn at random."""
    chance = random.Random(seed)

    def filled(form, depth):
        def part(found):
            plain, *others = _CHOICES[found[1]]
            nested = others and depth and chance.random() < 0.7
            return filled(chance.choice(chance.choice(others) if nested else plain), max(depth - 1, 0))

        return re.sub(r"\{([A-Z])\}", part, form)

    outermost = [form for letter in "INTBD" for line in _CHOICES[letter][1:] for form in line]
    return [filled(form, 2) for form in outermost * each]
