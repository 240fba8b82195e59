import pytest

from aftershock.model.errors import InputError
from aftershock.model.events import TradeEligibility
from aftershock.model.times import format_time
from tests.support import files
from tests.support.markets import at, quote, trade


def test_lean_equity_trades(read):
    rows = ["36000000,1005000,100,N,1,0", "36000001,990000,7,D,80000001,0"]
    rows += ["36000002,1,5,N,1,1", "57600000,1005000,900,N,1000000,0"]
    loaded = read("\n".join(rows), "20240305_xyz_Trade_Tick.csv")
    assert loaded.events[0] == trade(0, 100.5, size=100)
    assert loaded.batch.columns.eligibility.tolist() == [
        0,
        TradeEligibility.VOLUME_ONLY,
        1,
        TradeEligibility.NOTHING,
    ]


def test_lean_equity_quotes_join_their_sides(read, small_steps):
    pairs = [
        f"{36_000_000 + n},{990_000 + n},1,0,0,N,1,0\n{36_000_000 + n},0,0,1000000,2,N,1,0"
        for n in range(200)
    ]
    loaded = read(
        "\n".join([*pairs, "36002000,0,0,1030000,5,N,1,0"]), "20240305_xyz_Quote_Tick.csv"
    )
    both = [quote(n / 1_000, (990_000 + n) / 1e4, 100, bid_size=1, ask_size=2) for n in range(200)]
    assert (loaded.events, loaded.notes) == (
        [*both, both[-1] | {"ts": at(2), "ask": 103, "ask_size": 5}],
        [],
    )


@pytest.mark.parametrize(("broker", "hour"), [("oanda", "01"), ("fxcm", "06")])
def test_lean_forex_clocks(read, broker, hour):
    batch = read('"3600000.25",1.1,1.2,\r\n', f"{broker}/tick/eurusd/20240705_quote.csv").batch
    assert batch.symbols == ["EURUSD"]
    assert format_time(batch.columns.ts_ns[0].item()) == f"2024-07-05T{hour}:00:00.000250Z"


def test_taq_trades(read):
    header = "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE,TR_CORR,TR_SOURCE"
    rows = ["9:59:59.000000001,N,BRK,B,@F,100,400,00,C", "10:00:01,N,XYZ,,@  I,5,10,01,C"]
    rows += [
        "10:00:02,N,XYZ,NA,NA,100,99,08,C",
        "10:00:03,N,XYZ,,B,100,10,00,C",
        "10:00:04,Q,XYZ,NA,B,100,10,00,N",
    ]
    loaded = read("\n20240305,".join([header, *rows]))
    assert loaded.events == [
        trade(0, 400, "BRK.B", size=100, ts=at(-1) + 1),
        trade(1, 10, size=5, conditions="I"),
        trade(3, 10, size=100, conditions="I"),
        trade(4, 10, size=100),
    ]
    assert [
        "America/New_York" in loaded.notes[0],
        "1 as withdrawn, first at line 4" in loaded.notes[1],
    ] == [True] * 2


@pytest.mark.parametrize("step", [1, -1])
def test_taq_quotes_become_the_best_bid_and_offer(read, step):
    rows = [
        (0, "N,10.00,1,0,0"),  # nobody offers yet
        (1, "P,10.00,2,10.05,3"),
        (2, "N,10.01,4,10.06,5"),
        (3, "N,0,0,10.04,6"),  # N's bid is withdrawn
        (4, "Z,10.05,7,10.09,8"),  # which shows N's offer to be stale
        (86_400, "N,9.00,1,9.10,1"),
    ]
    lines = [f"{format_time(at(second))},{row},XYZ" for second, row in rows][::step]
    assert read("\n".join(["DT,EX,BID,BIDSIZ,OFR,OFRSIZ,SYMBOL", *lines])).events == [
        quote(1, 10.00, 10.05, bid_size=3, ask_size=3),
        quote(2, 10.01, 10.05, bid_size=4, ask_size=3),
        quote(3, 10.00, 10.04, bid_size=2, ask_size=6),
        quote(4, 10.05, 10.05, bid_size=7, ask_size=3),
        quote(86_400, 9.00, 9.10, bid_size=1, ask_size=1),
    ]


def test_a_taq_nbbo_file_is_taken_as_it_is(read):
    header = "DATE,TIME_M,EX,SYM_ROOT,BID,ASK,BEST_BID,BEST_BIDSIZ,BEST_ASK,BEST_ASKSIZ"
    loaded = read(f"{header}\n2024-03-05,10:00:00,N,XYZ,1,9,4,1,5,2")
    assert loaded.events == [quote(0, 4, 5, bid_size=1, ask_size=2)]


def test_lobster(write, small_steps):
    name = "XYZ_2024-03-05_34200000_57600000_{}_2.csv"
    messages = ["36000,1,7,5,990000,1", "36001.000000001,4,7,5,1000000,-1", "36002,5,0,3,995050,1"]
    messages += ["36003,7,0,0,-1,-1", *["36004,3,7,5,990000,1"] * 99]
    books = ["9999999999,0,990000,5,1,1,1,1", *["1000000,2,990000,5,1,1,1,1"] * 102]
    paths = [
        write("\n".join(rows), name.format(kind))
        for kind, rows in (("message", messages), ("orderbook", books))
    ]
    book = {"bid": 99, "ask": 100, "bid_size": 5, "ask_size": 2}
    expected = [trade(1, 100, size=5, ts=at(1) + 1), quote(1, **book, ts=at(1) + 1)]
    expected += [trade(2, 99.505, size=3), quote(2, **book), *[quote(4, **book)] * 99]
    assert files.read(*paths).events == files.read(paths[1]).events == expected
    write("\n".join(books[1:]), paths[1].name)
    with pytest.raises(InputError, match="fewer rows"):
        files.read(*paths)
    paths[1].unlink()
    assert files.read(paths[0]).events == expected[:3:2]


@pytest.mark.parametrize(
    ("kind", "content"),
    [
        ("trades", "7,100.5,2,201,1709650800000,True,True"),
        ("trades", "7,100.5,2,201,1709650800000000,False,True"),
        ("trades", "id,price,qty,quote_qty,time,is_buyer_maker\n7,100.5,2,201,1709650800000,true"),
        ("aggTrades", "7,100.5,2,11,12,1709650800000,True,True"),
        ("aggTrades", "7,100.5,2,11,12,1709650800000,false"),
        ("trades", 'Trades;;\n\n"7";100,5;2;201;1.709.650.800.000;WAHR;WAHR;'),
    ],
)
def test_binance_trades(read, kind, content):
    assert read(content, f"XYZ-{kind}-2024-03-05.csv").events == [trade(0, 100.5, size=2)]


@pytest.mark.parametrize("has_header", [True, False])
def test_binance_quotes_are_sorted(read, has_header):
    header = "update_id,best_bid_price,best_bid_qty,best_ask_price,"
    header += "best_ask_qty,transaction_time,event_time\n"
    rows = "".join(f"1,9,1,10,2,{at(s) // 10**6},1709650999999\n" for s in (*range(1, 50), 0))
    loaded = read(header * has_header + rows, "XYZ-bookTicker-2024-03-05.csv")
    assert loaded.events == [quote(s, 9, 10, bid_size=1, ask_size=2) for s in range(50)]


def test_numbered_conditions(read):
    rows = [f'XYZ,"{ids}",5,{at(0)}' for ids in ("14,41", "12", "37,15")]
    batch = read("\n".join(["ticker,conditions,price,sip_timestamp", *rows])).batch
    assert batch.columns.eligibility.tolist() == list(TradeEligibility)


def test_tardis(write):
    start, row = (
        "exchange,symbol,timestamp,local_timestamp",
        "v,XYZ,1709650800000000,1709650899000000",
    )
    quotes = write(
        f"{start},ask_amount,ask_price,bid_price,bid_amount\n{row},2,10,9,1\n{row},,,9,1", "q.csv"
    )
    trades = write(f"{start},id,side,price,amount\n{row},a,buy,10,3", "t.csv")
    assert files.read(quotes, trades).events == [
        quote(0, 9, 10, bid_size=1, ask_size=2),
        trade(0, 10, size=3),
    ]


@pytest.mark.parametrize("is_pretty", [True, False])
def test_databento(read, is_pretty):
    def row(second, action, *prices, flags=128):
        ts = format_time(at(second)) if is_pretty else at(second)
        raw = [round(price * 1e9) if price else 2**63 - 1 for price in prices]
        price, bid, ask = [price or "" for price in prices] if is_pretty else raw
        return f"{at(9)},{ts},42,{action},{price},5,{flags},{bid},{ask},1,2,XYZ"

    header = "ts_recv,ts_event,instrument_id,action,price,size,flags,"
    header += "bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,symbol"
    rows = [
        row(0, "A", 9.99, 9.99, None),
        row(1, "A", 10.01, 9.99, 10.01),
        row(2, "T", 10.01, 9.99, 10.01),
    ]
    loaded = read("\n".join([header, *rows, row(3, "C", 9.99, 1, 2, flags=4)]))
    book = {"bid": 9.99, "ask": 10.01, "bid_size": 1, "ask_size": 2}
    assert loaded.events == [quote(1, **book), quote(2, **book), trade(2, 10.01, size=5)]
    assert "skipped 2 as no_quote, first at line 2, 5" in loaded.notes[0]
