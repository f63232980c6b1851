"""Python's clients against the Postgres port. Takes the name of one, and the port."""

import asyncio
import datetime as dt
import sys
import threading
from decimal import Decimal

import asyncpg
import psycopg
import sqlalchemy as sa

URL = f"postgresql://ada@127.0.0.1:{sys.argv[2]}/default_catalog"
THING = (
    1, True, -7, 9007199254740993, 1.1, 0.1, Decimal("-12345.60"), "Zoë", 'a "b", c', b"\x00\xff",
    dt.date(1999, 12, 31), dt.time(8, 30, 0, 250000), dt.datetime(2025, 3, 1, 12, 0, 0, 123456),
    dt.datetime(2025, 7, 1, 10, 0, 0, 500000, dt.UTC), ["x y", None, "null"], {"k": 1},
)
COLUMNS = "id, flag, tiny, big, ratio, share, price, name, note, raw, born, opens, seen, sent, tags"


def same(actual, expected):
    assert actual == expected, f"{actual!r} is not {expected!r}"


def rounded(row):
    """A FLOAT that is sent in binary comes out as the nearest double."""
    return tuple(round(value, 6) if isinstance(value, float) else value for value in row)


def fails(action, error):
    try:
        action()
    except error as raised:
        return raised
    raise AssertionError(f"{error} was not raised")


def with_psycopg():
    with psycopg.connect(URL, autocommit=True) as db:
        db.execute("SET TIME ZONE 'Asia/Kolkata'")
        for number, mark in enumerate(["%t", "%b"], 10):
            binary = mark == "%b"
            same(rounded(db.execute("SELECT * FROM things WHERE id = %s", [1], binary=binary).fetchone()), THING)
            same(db.execute("SELECT * FROM things WHERE id = 2", binary=binary).fetchone(), (2,) + (None,) * 15)
            db.execute(f"INSERT INTO things ({COLUMNS}) VALUES ({', '.join([mark] * 15)})", (number,) + THING[1:15])
            same(db.execute(f"SELECT {COLUMNS} FROM things WHERE id = {mark}", [number]).fetchone()[1:], THING[1:15])
            values = [Decimal("0.00001"), Decimal("-12300000"), dt.timedelta(days=-1, seconds=5), float("inf")]
            same(db.execute(f"SELECT {', '.join([mark] * 4)}", values, binary=binary).fetchone(), tuple(values))
        same(db.execute("SELECT COUNT(*) FROM things WHERE price > %s", [Decimal("-12345.604")]).fetchone(), (3,))
        same(db.execute("SELECT id FROM things WHERE id = ANY(%s) ORDER BY 1", [[2, 11, 99]]).fetchall(), [(2,), (11,)])
        fails(lambda: db.execute("SELECT * FROM nothing"), psycopg.errors.UndefinedTable)
        fails(lambda: db.execute("SELECT 1 / (id - 1) FROM things").fetchall(), psycopg.errors.DivisionByZero)

        for first, options in [(20, ""), (22, "(FORMAT BINARY)")]:
            types = "int4 bool int2 int8 float4 float8 numeric varchar text bytea date time timestamp timestamptz text[]".split()
            rows = [(first,) + THING[1:15], (first + 1,) + (None,) * 14]
            with db.cursor().copy(f"COPY things ({COLUMNS}) FROM STDIN {options}") as copy:
                copy.set_types(types)
                for row in rows:
                    copy.write_row(row)
            with db.cursor().copy(f"COPY (SELECT {COLUMNS} FROM things WHERE id >= {first} ORDER BY id) TO STDOUT {options}") as copy:
                copy.set_types(types)
                same([rounded(row) for row in copy.rows()], rows)

    with psycopg.connect(URL) as db:
        db.cursor().executemany("INSERT INTO orders (id, city, amount) VALUES (%s, %s, %s)", [(n, "Oslo", n) for n in range(300)])
        db.commit()
        with db.cursor("pages") as pages:
            pages.itersize = 70
            pages.execute("SELECT id FROM orders WHERE id >= %s ORDER BY id", [100])
            same([row[0] for row in pages], list(range(100, 300)))
        db.execute("FLUSH")
        with db.cursor("changes") as changes, psycopg.connect(URL, autocommit=True) as other:
            changes.execute("WATCH SELECT * FROM sales")
            same(changes.fetchmany(100), [("+I", "Oslo", 44850)])
            other.execute("DELETE FROM orders WHERE id > 1")
            same(changes.fetchmany(100), [("-U", "Oslo", 44850), ("+U", "Oslo", 1)])
            # A cancel that comes before its statement does nothing, so they are sent until one has worked.
            done = threading.Event()
            canceller = threading.Thread(target=lambda: [db.cancel() for _ in iter(lambda: done.wait(0.1), True)])
            canceller.start()
            fails(lambda: changes.fetchmany(1), psycopg.errors.QueryCanceled)
            done.set()
            canceller.join()
        db.rollback()
        db.execute("DELETE FROM orders")
        assert "1 earlier write has been committed" in str(fails(db.rollback, psycopg.errors.FeatureNotSupported))


def with_sqlalchemy():
    engine = sa.create_engine(URL.replace("postgresql", "postgresql+psycopg"))
    inspector = sa.inspect(engine)
    same(inspector.default_schema_name, "default_database")
    same(sorted(inspector.get_table_names()), ["orders", "sales", "things"])
    same(inspector.get_view_names(), ["priced"])
    same(inspector.get_table_comment("things"), {"text": "One of each"})
    metadata = sa.MetaData()
    metadata.reflect(engine, views=True)
    things, orders = metadata.tables["things"], metadata.tables["orders"]
    same([column.name for column in things.primary_key], ["id"])
    same((str(things.c.price.type), things.c.price.comment, things.c.sent.type.timezone), ("NUMERIC(10, 2)", "In euros", True))

    visits = sa.Table("visits", metadata, sa.Column("page", sa.Text), sa.Column("at", sa.DateTime(timezone=True)), sa.Column("share", sa.Float(53)))
    metadata.create_all(engine)
    with engine.begin() as db:
        same(tuple(db.execute(sa.select(things).where(things.c.id == 1)).one()), THING)
        db.execute(visits.insert().values(page="home", at=THING[13], share=0.1))
        same(db.execute(sa.select(visits)).all(), [("home", THING[13], 0.1)])
        rows = [{"id": n, "city": ["Oslo", "Lima"][n % 2], "amount": n, "placed": dt.datetime(2025, 1 + n % 3, 5)} for n in range(12)]
        db.execute(orders.insert(), rows)
        month = sa.func.date_trunc("month", orders.c.placed).label("month")
        total = sa.func.sum(orders.c.amount).label("total")
        query = (
            sa.select(month, total, sa.func.count())
            .where(orders.c.city.ilike("os%"), orders.c.id.in_(range(11)), orders.c.placed >= dt.datetime(2025, 1, 1))
            .group_by(month)
            .having(total > 1)
            .order_by(total.desc())
            .limit(2)
            .offset(1)
        )
        same(db.execute(query).all(), [(dt.datetime(2025, 3, 1), 10, 2), (dt.datetime(2025, 1, 1), 6, 2)])


async def with_asyncpg():
    db = await asyncpg.connect(URL)
    same(rounded(await db.fetchrow(f"SELECT {COLUMNS} FROM things WHERE name = $1", "Zoë")), THING[:15])
    same(await db.copy_records_to_table("orders", records=[(1, "Oslo", Decimal("1.50"))], columns=["id", "city", "amount"]), "COPY 1")
    await db.executemany("INSERT INTO orders (id, amount) VALUES ($1, $2)", [(2, Decimal("2.25")), (3, None)])
    async with db.transaction():
        query = "SELECT amount FROM orders WHERE id = ANY($1) ORDER BY id"
        same([row[0] async for row in db.cursor(query, [1, 2, 3], prefetch=2)], [Decimal("1.5"), Decimal("2.25"), None])
    # The driver has kept this statement, and prepares it again when it hears that its columns have changed.
    await db.execute("CREATE TABLE visits (page TEXT); INSERT INTO visits VALUES ('home')")
    same(tuple(await db.fetchrow("SELECT * FROM visits")), ("home",))
    await db.execute("ALTER TABLE visits ADD seconds INT")
    same(tuple(await db.fetchrow("SELECT * FROM visits")), ("home", None))
    await db.close()


{"psycopg": with_psycopg, "SQLAlchemy": with_sqlalchemy, "asyncpg": lambda: asyncio.run(with_asyncpg())}[sys.argv[1]]()
