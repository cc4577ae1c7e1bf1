"""Small invented files of each format."""

import json

SCADA_HEADER = (
    "Trading Date,Interval Number,Trading Interval,Participant Code,Facility Code,"
    "Energy Generated (MWh),EOI Quantity (MW),Extracted At\n"
)
SCADA = SCADA_HEADER + (
    "2022-11-03,19,2022-11-03 17:00:00,ALPHA,COAL_1,1150.25,2300,2022-11-20 23:30:03\n"
    "2022-11-03,19,2022-11-03 17:00:00,GAMMA,WIND_1,-0.125,,\n"
    "2022-11-03,33,2022-11-04 00:00:00,ALPHA,COAL_1,15.411,31.5,\n"
)
SHORT_SCADA_HEADER = "Trading Interval,Facility Code,Energy Generated (MWh)\n"
OUTAGES_HEADER = "Trading Interval,Facility Code,Outage Type,Ex-Ante Outage (MW),Ex-Post Outage (MW),Extracted At\n"
OUTAGES = OUTAGES_HEADER + (
    "2022-11-15 17:00,COAL_1,Forced,100.5,,2022-11-20 23:30:03\n"
    "2022-11-15 17:00,COAL_1,Planned,50,1040.25,\n"
    "2022-11-15 17:30,COAL_1,Forced,100.5,0,\n"
)
BALANCING_SUMMARY = (
    "Trading Date,Interval Number,Trading Interval,Load Forecast (MW),Forecast As At,"
    "Non-Scheduled Generation (MW),Extracted At\n"
    "2022-11-15,19,2022-11-15 17:00:00,2134.149,2022-11-15 16:12:48,364.654,2022-11-20 23:30:03\n"
    "2022-11-15,20,2022-11-15 17:30:00,2080.5,,334.216,\n"
)
PULSE = (
    "TRADING_DAY_INTERVAL,FORECAST_EOI_MW,FORECAST_MW,FORECAST_NSG_MW,ACTUAL_NSG_MW,AS_AT\n"
    "2022-11-15 17:00:00,1844.796,1798.581,678.854,590.351,2022-11-20 23:30:03\n"
    "2022-11-15 17:30:00,1913.413,1913.699,729.5,,\n"
)
CREDITS = (
    "Market Participant,Facility,2021-22,2022-23,2023-24,Extracted At\n"
    "Alpha Pty Ltd,COAL_1,1400.5,390.000,,2022-11-20 23:30:03\n"
    "Gamma Ltd,WIND_1,,20.250,21.000,\n"
)
REGISTER = (
    "facility,effective_from,participant,kind,credits_mw\n"
    "COAL_1,2021-10-01 08:00,ALPHA,scheduled,1400.5\n"
    "WIND_1,2022-10-01 08:00,GAMMA,non_scheduled,20.250\n"
)
PRICES = "capacity_year,price_per_mw_year\n2021,78573.33\n2022,85294.19\n"
FIVE_MINUTES = "Dispatch Interval,Facility Code,Average MWh\n" + "".join(
    f"2024-02-01 08:{5 * part:02}:00,GAS_1,{part}.25\n" for part in reversed(range(6))
)
FIVE_MINUTE_ITEMS = [
    {"dispatchInterval": f"2024-02-01T08:{5 * part:02}:00+08:00", "code": "GAS_1", "quantity": part + 0.25}
    for part in range(6)
]
NMI_MAP = "NMI,facility,kind\n8001000001,WIND_1,generator\n"
TABLES = {
    "SCADA": SCADA,
    "outages": OUTAGES,
    "balancing summary": BALANCING_SUMMARY,
    "pulse": PULSE,
    "credits": CREDITS,
    "register": REGISTER,
    "prices": PRICES,
    "five minutes": FIVE_MINUTES,
}
# 2022-11-20 23:30:03 in WA.
ISSUED = 1668958203
# 2022-11-16 01:00:00, when a NEM12 day was updated.
UPDATED = 1668531600


def five_minute_json(items=FIVE_MINUTE_ITEMS, **options):
    return json.dumps({"data": {"facilityScadaDispatchIntervals": items}}, **options)


def channel(suffix="B1", declared=None, unit="kWh", minutes=30, nmi="8001000001"):
    return f"200,{nmi},{declared or suffix},1,{suffix},N1,SERIAL,{unit},{minutes},\n"


def day(value, count=48, date="20221115", quality="A", updated="20221116010000"):
    values = value if isinstance(value, list) else [value] * count
    return f"300,{date},{','.join(map(str, values))},{quality},,,{updated},\n"


def nem12(*records, issued="202211202330"):
    return f"100,NEM12,{issued},SENDER,RECEIVER\n{''.join(records)}900\n"


NEM12 = nem12(channel("B1", "B1E1"), day(1500.5), channel("E1", "B1E1"), day(0.25, quality="V"), "400,1,48,A,,\n")
