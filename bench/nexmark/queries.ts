/** Nexmark's queries, in the SQL that mtbin and Flink both run. */
import type { Course, Race } from "../race.ts";

export interface NexmarkQuery extends Pick<Course, "compared">, Pick<Race, "flink"> {
  readonly summary: string;
  readonly sql: string;
}

const TIME = "`dateTime`";
const DAY = `DATE_FORMAT(${TIME}, 'yyyy-MM-dd')`;
const MINUTE = `DATE_FORMAT(${TIME}, 'HH:mm')`;
const TEN_SECONDS = "INTERVAL '10' SECOND";
const BID = `auction, bidder, price, channel, url, ${TIME}, extra`;
const VALID_BIDS = `auction A JOIN bid B ON A.id = B.auction WHERE B.${TIME} BETWEEN A.${TIME} AND A.expires`;
const HOPPING_COUNTS = `SELECT auction, COUNT(*) AS num, window_start AS starttime, window_end AS endtime
  FROM TABLE(HOP(TABLE bid, DESCRIPTOR(${TIME}), INTERVAL '2' SECOND, ${TEN_SECONDS}))
  GROUP BY auction, window_start, window_end`;
const PRICE_BANDS = ["price < 10000", "price >= 10000 AND price < 1000000", "price >= 1000000"];

/** A count over all bids, and over each band of prices. */
function byPrice(counted: string, name: string): string {
  const bands = PRICE_BANDS.map(
    (band, index) => `COUNT(${counted}) FILTER (WHERE ${band}) AS rank${index + 1}_${name}`,
  );
  return [`COUNT(${counted}) AS total_${name}`, ...bands].join(", ");
}

const STATISTICS = [
  byPrice("*", "bids"),
  byPrice("DISTINCT bidder", "bidders"),
  byPrice("DISTINCT auction", "auctions"),
].join(", ");

function tumbling(table: string): string {
  return `TABLE(TUMBLE(TABLE ${table}, DESCRIPTOR(${TIME}), ${TEN_SECONDS}))`;
}

/** A query's number is its place here. */
export const QUERIES: readonly NexmarkQuery[] = [
  { summary: "Every bid", sql: `SELECT auction, bidder, price, ${TIME}, extra FROM bid` },
  { summary: "Currency conversion", sql: `SELECT auction, bidder, 0.908 * price AS price, ${TIME}, extra FROM bid` },
  { summary: "A filter", sql: "SELECT auction, price FROM bid WHERE MOD(auction, 123) = 0" },
  {
    summary: "Auctions joined to their sellers",
    sql: `SELECT P.name, P.city, P.state, A.id FROM auction A JOIN person P ON A.seller = P.id
      WHERE A.category = 10 AND (P.state = 'OR' OR P.state = 'ID' OR P.state = 'CA')`,
  },
  {
    summary: "Average winning price by category",
    sql: `SELECT category, AVG(winning) AS average
      FROM (SELECT MAX(B.price) AS winning, A.category FROM ${VALID_BIDS} GROUP BY A.id, A.category) GROUP BY category`,
  },
  {
    summary: "Busiest auctions of hopping windows",
    sql: `SELECT counts.auction, counts.num FROM (${HOPPING_COUNTS}) AS counts
      JOIN (SELECT MAX(num) AS most, starttime, endtime FROM (${HOPPING_COUNTS}) GROUP BY starttime, endtime) AS highest
        ON counts.starttime = highest.starttime AND counts.endtime = highest.endtime AND counts.num >= highest.most`,
  },
  {
    summary: "Moving average of a seller's winning prices",
    flink: { cannot: "run" },
    sql: `SELECT seller, AVG(price) OVER (PARTITION BY seller ORDER BY ${TIME}, id ROWS BETWEEN 10 PRECEDING AND CURRENT ROW) AS average
      FROM (SELECT A.id, A.seller, B.price, B.${TIME},
              ROW_NUMBER() OVER (PARTITION BY A.id, A.seller ORDER BY B.price DESC, B.${TIME}) AS place
            FROM ${VALID_BIDS})
      WHERE place <= 1`,
  },
  {
    summary: "Highest bids of tumbling windows",
    sql: `SELECT B.auction, B.price, B.bidder, B.${TIME}, B.extra FROM bid B
      JOIN (SELECT MAX(price) AS highest, window_end AS endtime FROM ${tumbling("bid")} GROUP BY window_start, window_end) W
        ON B.price = W.highest
      WHERE B.${TIME} BETWEEN W.endtime - ${TEN_SECONDS} AND W.endtime`,
  },
  {
    summary: "New persons who sell in the same window",
    sql: `SELECT P.id, P.name, P.starttime
      FROM (SELECT id, name, window_start AS starttime, window_end AS endtime FROM ${tumbling("person")}
            GROUP BY id, name, window_start, window_end) P
      JOIN (SELECT seller, window_start AS starttime, window_end AS endtime FROM ${tumbling("auction")}
            GROUP BY seller, window_start, window_end) A
        ON P.id = A.seller AND P.starttime = A.starttime AND P.endtime = A.endtime`,
  },
  {
    summary: "Winning bids",
    compared: "SELECT * EXCLUDE (bidder, bid_extra) FROM answer",
    sql: `SELECT id, itemName, description, initialBid, reserve, ${TIME}, expires, seller, category, extra,
        auction, bidder, price, bid_dateTime, bid_extra
      FROM (SELECT A.*, B.auction, B.bidder, B.price, B.${TIME} AS bid_dateTime, B.extra AS bid_extra,
              ROW_NUMBER() OVER (PARTITION BY A.id ORDER BY B.price DESC, B.${TIME} ASC) AS place
            FROM ${VALID_BIDS})
      WHERE place <= 1`,
  },
  {
    summary: "Bids with their day and minute",
    sql: `SELECT auction, bidder, price, ${TIME}, extra, ${DAY} AS dt, ${MINUTE} AS hm FROM bid`,
  },
  {
    summary: "Bids per session",
    sql: `SELECT bidder, COUNT(*) AS bid_count, window_start AS starttime, window_end AS endtime
      FROM TABLE(SESSION(TABLE bid PARTITION BY bidder, DESCRIPTOR(${TIME}), ${TEN_SECONDS}))
      GROUP BY bidder, window_start, window_end`,
  },
  {
    summary: "Bids per window of processing time",
    flink: { cannot: "answer" },
    compared: "SELECT bidder, SUM(bid_count) FROM answer GROUP BY bidder",
    sql: `SELECT bidder, COUNT(*) AS bid_count, window_start AS starttime, window_end AS endtime
      FROM TABLE(TUMBLE(TABLE arriving_bid, DESCRIPTOR(arrival), ${TEN_SECONDS}))
      GROUP BY bidder, window_start, window_end`,
  },
  {
    summary: "Bids joined to a side input",
    sql: `SELECT B.auction, B.bidder, B.price, B.${TIME}, S.\`value\` FROM bid B JOIN side_input S ON MOD(B.auction, 10000) = S.\`key\``,
  },
  {
    summary: "Calculations and a filter",
    sql: `SELECT auction, bidder, 0.908 * price AS price,
        CASE WHEN HOUR(${TIME}) >= 8 AND HOUR(${TIME}) <= 18 THEN 'dayTime'
             WHEN HOUR(${TIME}) <= 6 OR HOUR(${TIME}) >= 20 THEN 'nightTime' ELSE 'otherTime' END AS bidTimeType,
        ${TIME}, extra, CHAR_LENGTH(extra) - CHAR_LENGTH(REPLACE(extra, 'c', '')) AS c_counts
      FROM bid WHERE 0.908 * price > 1000000 AND 0.908 * price < 50000000`,
  },
  {
    summary: "Distinct counts by day",
    flink: { tunings: ["split distinct counts", "mini-batches"] },
    sql: `SELECT ${DAY} AS dt, ${STATISTICS} FROM bid GROUP BY ${DAY}`,
  },
  {
    summary: "Distinct counts by channel and day",
    sql: `SELECT channel, ${DAY} AS dt, MAX(${MINUTE}) AS hm, ${STATISTICS} FROM bid GROUP BY channel, ${DAY}`,
  },
  {
    summary: "Statistics by auction and day",
    sql: `SELECT auction, ${DAY} AS dt, ${byPrice("*", "bids")},
        MIN(price) AS min_price, MAX(price) AS max_price, AVG(price) AS average, SUM(price) AS sum_price
      FROM bid GROUP BY auction, ${DAY}`,
  },
  {
    summary: "A bidder's last bid on each auction",
    compared: "SELECT auction, bidder, dateTime FROM answer",
    sql: `SELECT ${BID} FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY bidder, auction ORDER BY ${TIME} DESC) AS place FROM bid)
      WHERE place <= 1`,
  },
  {
    summary: "Top 10 bids of each auction",
    compared: "SELECT auction, price, place FROM answer",
    sql: `SELECT * FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY auction ORDER BY price DESC) AS place FROM bid) WHERE place <= 10`,
  },
  {
    summary: "Bids joined to their auctions",
    sql: `SELECT auction, bidder, price, channel, url, B.${TIME}, B.extra, itemName, description, initialBid, reserve,
        A.${TIME} AS auction_dateTime, expires, seller, category, A.extra AS auction_extra
      FROM bid B JOIN auction A ON B.auction = A.id WHERE A.category = 10`,
  },
  {
    summary: "A regular expression",
    sql: `SELECT auction, bidder, price, channel,
        CASE WHEN LOWER(channel) = 'apple' THEN '0' WHEN LOWER(channel) = 'google' THEN '1'
             WHEN LOWER(channel) = 'facebook' THEN '2' WHEN LOWER(channel) = 'baidu' THEN '3'
             ELSE REGEXP_EXTRACT(url, '(&|^)channel_id=([^&]*)', 2) END AS channel_id
      FROM bid
      WHERE REGEXP_EXTRACT(url, '(&|^)channel_id=([^&]*)', 2) IS NOT NULL
         OR LOWER(channel) IN ('apple', 'google', 'facebook', 'baidu')`,
  },
  {
    summary: "Splitting URLs",
    sql: `SELECT auction, bidder, price, channel,
        SPLIT_INDEX(url, '/', 3) AS dir1, SPLIT_INDEX(url, '/', 4) AS dir2, SPLIT_INDEX(url, '/', 5) AS dir3
      FROM bid`,
  },
];
