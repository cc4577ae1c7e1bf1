"""Reserve Capacity Prices that the regulators published, in dollars per MW-year.

They are from the Independent Market Operator's report on rule change RC_2013_20, and the 2019 pricing report.
"""

# By table and curve: the benchmark price, the first surplus in per cent, and the price at each further per cent.
BY_SURPLUS = {
    ("RC_2013_20 Table C.1", "rc-2013-20"): (
        176_800,
        -4,
        "194480 194480 187451 180912 174813 169113 163773 158759 154044 149600 145406 141440 137685 134124 130743 "
        "127528 124467 121550 118766 116107 113565 111131 108800 106564 104419",
    ),
    ("RC_2013_20 Table C.2", "rc-2013-20"): (
        164_800,
        -4,
        "181280 181280 174728 168633 162948 157635 152657 147984 143588 139446 135536 131840 128340 125021 121869 "
        "118872 116019 113300 110705 108227 105857 103589 101415 99332 97332",
    ),
    ("2019 report Table 5.2", "steep"): (
        153_600,
        0,
        "153600 145200 137671 130885 124736 119138 114022 109327 105003 101009 97307 93867 90661 87668 84866 "
        "82237 79767 77440 75245 73172 71209 69349 67584 65906 64310 62789 61339 59954 58630 57363 56150",
    ),
    ("2019 report Table 5.2", "three-point"): (
        153_600,
        0,
        "199680 187392 175104 162816 150528 138240 125952 113664 101376 89088 76800 72960 69120 65280 61440 57600 "
        "53760 49920 46080 42240 38400 34560 30720 26880 23040 19200 15360 11520 7680 3840 0",
    ),
    ("RC_2013_20 working papers", "proportional"): (
        163_900,
        -4,
        "139315 139315 139315 139315 139315 137936 136583 135257 133957 132681 131429 130201 128995 127812 126650 "
        "125509 124388 123288 122206 121143 120099 119073 118064 117071 116096",
    ),
    ("RC_2013_20 working papers", "rc-2013-20"): (
        163_900,
        -4,
        "180290 180290 173773 167712 162058 156774 151823 147176 142804 138685 134796 131120 127639 124338 121203 "
        "118223 115386 112681 110101 107636 105279 103023 100862 98789 96800",
    ),
}
# RC_2013_20 Table D.2, a row a year: the benchmark price, the surplus from unrounded credits, and two curves' prices.
BY_YEAR = [
    (173_400, 0.021871356, 144_235, 159_680),
    (164_100, 0.058271239, 131_805, 135_618),
    (238_500, 0.089913288, 186_001, 180_972),
    (240_600, 0.145863893, 178_477, 159_483),
    (163_900, 0.137935381, 122_428, 110_624),
    (157_000, 0.110239305, 120_199, 113_179),
]


def published_prices():
    """Each is a curve, a benchmark price, a surplus, the price, and the dollars by which the report rounded."""
    for (_, curve), (benchmark, first, prices) in BY_SURPLUS.items():
        for percent, price in enumerate(prices.split(), first):
            yield curve, benchmark, percent / 100, int(price), 0.5
    for benchmark, surplus, proportional, rc_2013_20 in BY_YEAR:
        yield "proportional", benchmark, surplus, proportional, 1
        yield "rc-2013-20", benchmark, surplus, rc_2013_20, 2
