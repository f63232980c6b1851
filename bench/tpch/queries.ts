/** TPC-H's 22 questions with the parameters of its validation run, in SQL that mtbin, Flink and DuckDB all take. Joins are in the specification's order. */

export interface TpchQuery {
  readonly summary: string;
  readonly sql: string;
}

const NET = "l_extendedprice * (1 - l_discount)";
const COUNTRY_CODE = "SUBSTRING(c_phone FROM 1 FOR 2)";
const IN_SEVEN_COUNTRIES = `${COUNTRY_CODE} IN ('13', '31', '23', '29', '30', '18', '17')`;
const GERMAN_STOCK =
  "partsupp, supplier, nation WHERE ps_suppkey = s_suppkey AND s_nationkey = n_nationkey AND n_name = 'GERMANY'";
const SUPPLIED_IN_EUROPE = `p_partkey = ps_partkey AND s_suppkey = ps_suppkey AND s_nationkey = n_nationkey
  AND n_regionkey = r_regionkey AND r_name = 'EUROPE'`;

function within(column: string, start: string, count: number, unit: "MONTH" | "YEAR"): string {
  return `${column} >= DATE '${start}' AND ${column} < DATE '${start}' + INTERVAL '${count}' ${unit}`;
}

function flownParts(brand: number, containers: string, leastQuantity: number, largestSize: number): string {
  return `(p_partkey = l_partkey AND p_brand = 'Brand#${brand}' AND p_container IN (${containers})
    AND l_quantity >= ${leastQuantity} AND l_quantity <= ${leastQuantity} + 10 AND p_size BETWEEN 1 AND ${largestSize}
    AND l_shipmode IN ('AIR', 'AIR REG') AND l_shipinstruct = 'DELIVER IN PERSON')`;
}

/** Query 1 comes first. The scale factor sets the thresholds of queries 11 and 18, which would else find nothing in some inputs. */
export function tpchQueries(scale: number): TpchQuery[] {
  return [
    {
      summary: "Pricing summary",
      sql: `SELECT l_returnflag, l_linestatus, SUM(l_quantity) AS sum_qty, SUM(l_extendedprice) AS sum_base_price,
          SUM(${NET}) AS sum_disc_price, SUM(${NET} * (1 + l_tax)) AS sum_charge,
          AVG(l_quantity) AS avg_qty, AVG(l_extendedprice) AS avg_price, AVG(l_discount) AS avg_disc, COUNT(*) AS count_order
        FROM lineitem WHERE l_shipdate <= DATE '1998-09-02'
        GROUP BY l_returnflag, l_linestatus ORDER BY l_returnflag, l_linestatus`,
    },
    {
      summary: "Cheapest suppliers",
      sql: `SELECT s_acctbal, s_name, n_name, p_partkey, p_mfgr, s_address, s_phone, s_comment
        FROM part, supplier, partsupp, nation, region
        WHERE ${SUPPLIED_IN_EUROPE} AND p_size = 15 AND p_type LIKE '%BRASS'
          AND ps_supplycost = (SELECT MIN(ps_supplycost) FROM partsupp, supplier, nation, region WHERE ${SUPPLIED_IN_EUROPE})
        ORDER BY s_acctbal DESC, n_name, s_name, p_partkey LIMIT 100`,
    },
    {
      summary: "Shipping priority",
      sql: `SELECT l_orderkey, SUM(${NET}) AS revenue, o_orderdate, o_shippriority
        FROM customer, orders, lineitem
        WHERE c_mktsegment = 'BUILDING' AND c_custkey = o_custkey AND l_orderkey = o_orderkey
          AND o_orderdate < DATE '1995-03-15' AND l_shipdate > DATE '1995-03-15'
        GROUP BY l_orderkey, o_orderdate, o_shippriority ORDER BY revenue DESC, o_orderdate LIMIT 10`,
    },
    {
      summary: "Late orders by priority",
      sql: `SELECT o_orderpriority, COUNT(*) AS order_count FROM orders
        WHERE ${within("o_orderdate", "1993-07-01", 3, "MONTH")}
          AND EXISTS (SELECT * FROM lineitem WHERE l_orderkey = o_orderkey AND l_commitdate < l_receiptdate)
        GROUP BY o_orderpriority ORDER BY o_orderpriority`,
    },
    {
      summary: "Local suppliers' volume",
      sql: `SELECT n_name, SUM(${NET}) AS revenue FROM customer, orders, lineitem, supplier, nation, region
        WHERE c_custkey = o_custkey AND l_orderkey = o_orderkey AND l_suppkey = s_suppkey AND c_nationkey = s_nationkey
          AND s_nationkey = n_nationkey AND n_regionkey = r_regionkey AND r_name = 'ASIA' AND ${within("o_orderdate", "1994-01-01", 1, "YEAR")}
        GROUP BY n_name ORDER BY revenue DESC`,
    },
    {
      summary: "Revenue lost to discounts",
      sql: `SELECT SUM(l_extendedprice * l_discount) AS revenue FROM lineitem
        WHERE ${within("l_shipdate", "1994-01-01", 1, "YEAR")} AND l_discount BETWEEN 0.06 - 0.01 AND 0.06 + 0.01 AND l_quantity < 24`,
    },
    {
      summary: "Shipping between two nations",
      sql: `SELECT supp_nation, cust_nation, l_year, SUM(volume) AS revenue
        FROM (SELECT n1.n_name AS supp_nation, n2.n_name AS cust_nation, EXTRACT(YEAR FROM l_shipdate) AS l_year, ${NET} AS volume
          FROM supplier, lineitem, orders, customer, nation n1, nation n2
          WHERE s_suppkey = l_suppkey AND o_orderkey = l_orderkey AND c_custkey = o_custkey
            AND s_nationkey = n1.n_nationkey AND c_nationkey = n2.n_nationkey
            AND ((n1.n_name = 'FRANCE' AND n2.n_name = 'GERMANY') OR (n1.n_name = 'GERMANY' AND n2.n_name = 'FRANCE'))
            AND l_shipdate BETWEEN DATE '1995-01-01' AND DATE '1996-12-31') AS shipping
        GROUP BY supp_nation, cust_nation, l_year ORDER BY supp_nation, cust_nation, l_year`,
    },
    {
      summary: "A nation's market share",
      sql: `SELECT o_year, SUM(CASE WHEN nation = 'BRAZIL' THEN volume ELSE 0 END) / SUM(volume) AS mkt_share
        FROM (SELECT EXTRACT(YEAR FROM o_orderdate) AS o_year, ${NET} AS volume, n2.n_name AS nation
          FROM part, supplier, lineitem, orders, customer, nation n1, nation n2, region
          WHERE p_partkey = l_partkey AND s_suppkey = l_suppkey AND l_orderkey = o_orderkey AND o_custkey = c_custkey
            AND c_nationkey = n1.n_nationkey AND n1.n_regionkey = r_regionkey AND r_name = 'AMERICA' AND s_nationkey = n2.n_nationkey
            AND o_orderdate BETWEEN DATE '1995-01-01' AND DATE '1996-12-31' AND p_type = 'ECONOMY ANODIZED STEEL') AS all_nations
        GROUP BY o_year ORDER BY o_year`,
    },
    {
      summary: "Profit on a line of parts",
      sql: `SELECT nation, o_year, SUM(amount) AS sum_profit
        FROM (SELECT n_name AS nation, EXTRACT(YEAR FROM o_orderdate) AS o_year, ${NET} - ps_supplycost * l_quantity AS amount
          FROM part, supplier, lineitem, partsupp, orders, nation
          WHERE s_suppkey = l_suppkey AND ps_suppkey = l_suppkey AND ps_partkey = l_partkey AND p_partkey = l_partkey
            AND o_orderkey = l_orderkey AND s_nationkey = n_nationkey AND p_name LIKE '%green%') AS profit
        GROUP BY nation, o_year ORDER BY nation, o_year DESC`,
    },
    {
      summary: "Customers who return items",
      sql: `SELECT c_custkey, c_name, SUM(${NET}) AS revenue, c_acctbal, n_name, c_address, c_phone, c_comment
        FROM customer, orders, lineitem, nation
        WHERE c_custkey = o_custkey AND l_orderkey = o_orderkey AND ${within("o_orderdate", "1993-10-01", 3, "MONTH")}
          AND l_returnflag = 'R' AND c_nationkey = n_nationkey
        GROUP BY c_custkey, c_name, c_acctbal, c_phone, n_name, c_address, c_comment ORDER BY revenue DESC LIMIT 20`,
    },
    {
      summary: "Important stock",
      sql: `SELECT ps_partkey, SUM(ps_supplycost * ps_availqty) AS worth FROM ${GERMAN_STOCK} GROUP BY ps_partkey
        HAVING SUM(ps_supplycost * ps_availqty) > (SELECT SUM(ps_supplycost * ps_availqty) * ${(0.0001 / scale).toFixed(6)} FROM ${GERMAN_STOCK})
        ORDER BY worth DESC`,
    },
    {
      summary: "Late items by shipping mode",
      sql: `SELECT l_shipmode,
          SUM(CASE WHEN o_orderpriority = '1-URGENT' OR o_orderpriority = '2-HIGH' THEN 1 ELSE 0 END) AS high_line_count,
          SUM(CASE WHEN o_orderpriority <> '1-URGENT' AND o_orderpriority <> '2-HIGH' THEN 1 ELSE 0 END) AS low_line_count
        FROM orders, lineitem
        WHERE o_orderkey = l_orderkey AND l_shipmode IN ('MAIL', 'SHIP') AND l_commitdate < l_receiptdate AND l_shipdate < l_commitdate
          AND ${within("l_receiptdate", "1994-01-01", 1, "YEAR")}
        GROUP BY l_shipmode ORDER BY l_shipmode`,
    },
    {
      summary: "Customers by their number of orders",
      sql: `SELECT c_count, COUNT(*) AS custdist
        FROM (SELECT c_custkey, COUNT(o_orderkey) AS c_count
          FROM customer LEFT JOIN orders ON c_custkey = o_custkey AND o_comment NOT LIKE '%special%requests%' GROUP BY c_custkey) AS c_orders
        GROUP BY c_count ORDER BY custdist DESC, c_count DESC`,
    },
    {
      summary: "Promotions' share of revenue",
      sql: `SELECT 100.00 * SUM(CASE WHEN p_type LIKE 'PROMO%' THEN ${NET} ELSE 0 END) / SUM(${NET}) AS promo_revenue
        FROM lineitem, part WHERE l_partkey = p_partkey AND ${within("l_shipdate", "1995-09-01", 1, "MONTH")}`,
    },
    {
      summary: "The top supplier",
      sql: `WITH revenue AS (SELECT l_suppkey AS supplier_no, SUM(${NET}) AS total_revenue
          FROM lineitem WHERE ${within("l_shipdate", "1996-01-01", 3, "MONTH")} GROUP BY l_suppkey)
        SELECT s_suppkey, s_name, s_address, s_phone, total_revenue FROM supplier, revenue
        WHERE s_suppkey = supplier_no AND total_revenue = (SELECT MAX(total_revenue) FROM revenue) ORDER BY s_suppkey`,
    },
    {
      summary: "Suppliers of each kind of part",
      sql: `SELECT p_brand, p_type, p_size, COUNT(DISTINCT ps_suppkey) AS supplier_cnt FROM partsupp, part
        WHERE p_partkey = ps_partkey AND p_brand <> 'Brand#45' AND p_type NOT LIKE 'MEDIUM POLISHED%' AND p_size IN (49, 14, 23, 45, 19, 3, 36, 9)
          AND ps_suppkey NOT IN (SELECT s_suppkey FROM supplier WHERE s_comment LIKE '%Customer%Complaints%')
        GROUP BY p_brand, p_type, p_size ORDER BY supplier_cnt DESC, p_brand, p_type, p_size`,
    },
    {
      summary: "Revenue of small orders",
      sql: `SELECT SUM(l_extendedprice) / 7.0 AS avg_yearly FROM lineitem, part
        WHERE p_partkey = l_partkey AND p_brand = 'Brand#23' AND p_container = 'MED BOX'
          AND l_quantity < (SELECT 0.2 * AVG(l_quantity) FROM lineitem WHERE l_partkey = p_partkey)`,
    },
    {
      summary: "The largest orders",
      sql: `SELECT c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice, SUM(l_quantity) AS sum_qty FROM customer, orders, lineitem
        WHERE o_orderkey IN (SELECT l_orderkey FROM lineitem GROUP BY l_orderkey HAVING SUM(l_quantity) > ${scale < 1 ? 250 : 300})
          AND c_custkey = o_custkey AND o_orderkey = l_orderkey
        GROUP BY c_name, c_custkey, o_orderkey, o_orderdate, o_totalprice ORDER BY o_totalprice DESC, o_orderdate LIMIT 100`,
    },
    {
      summary: "Revenue of three kinds of parts",
      sql: `SELECT SUM(${NET}) AS revenue FROM lineitem, part
        WHERE ${flownParts(12, "'SM CASE', 'SM BOX', 'SM PACK', 'SM PKG'", 1, 5)}
          OR ${flownParts(23, "'MED BAG', 'MED BOX', 'MED PKG', 'MED PACK'", 10, 10)}
          OR ${flownParts(34, "'LG CASE', 'LG BOX', 'LG PACK', 'LG PKG'", 20, 15)}`,
    },
    {
      summary: "Suppliers with excess stock",
      sql: `SELECT s_name, s_address FROM supplier, nation
        WHERE s_suppkey IN (SELECT ps_suppkey FROM partsupp
            WHERE ps_partkey IN (SELECT p_partkey FROM part WHERE p_name LIKE 'forest%')
              AND ps_availqty > (SELECT 0.5 * SUM(l_quantity) FROM lineitem
                WHERE l_partkey = ps_partkey AND l_suppkey = ps_suppkey AND ${within("l_shipdate", "1994-01-01", 1, "YEAR")}))
          AND s_nationkey = n_nationkey AND n_name = 'CANADA'
        ORDER BY s_name`,
    },
    {
      summary: "Suppliers who alone kept orders waiting",
      sql: `SELECT s_name, COUNT(*) AS numwait FROM supplier, lineitem l1, orders, nation
        WHERE s_suppkey = l1.l_suppkey AND o_orderkey = l1.l_orderkey AND o_orderstatus = 'F' AND l1.l_receiptdate > l1.l_commitdate
          AND EXISTS (SELECT * FROM lineitem l2 WHERE l2.l_orderkey = l1.l_orderkey AND l2.l_suppkey <> l1.l_suppkey)
          AND NOT EXISTS (SELECT * FROM lineitem l3
            WHERE l3.l_orderkey = l1.l_orderkey AND l3.l_suppkey <> l1.l_suppkey AND l3.l_receiptdate > l3.l_commitdate)
          AND s_nationkey = n_nationkey AND n_name = 'SAUDI ARABIA'
        GROUP BY s_name ORDER BY numwait DESC, s_name LIMIT 100`,
    },
    {
      summary: "Wealthy customers with no orders",
      sql: `SELECT cntrycode, COUNT(*) AS numcust, SUM(c_acctbal) AS totacctbal
        FROM (SELECT ${COUNTRY_CODE} AS cntrycode, c_acctbal FROM customer
          WHERE ${IN_SEVEN_COUNTRIES} AND c_acctbal > (SELECT AVG(c_acctbal) FROM customer WHERE c_acctbal > 0.00 AND ${IN_SEVEN_COUNTRIES})
            AND NOT EXISTS (SELECT * FROM orders WHERE o_custkey = c_custkey)) AS custsale
        GROUP BY cntrycode ORDER BY cntrycode`,
    },
  ];
}
