/** A pipeline with every kind of outside system, all at one address that counts who comes. */
import { onTestFinished } from "bun:test";

/** `${var:name}`, which a template cannot spell. */
export const variable = (name) => `\${var:${name}}`;

export function watchedAddress() {
  const watch = { connections: 0, address: "" };
  const open = (socket) => {
    watch.connections++;
    socket.end();
  };
  const listener = Bun.listen({ hostname: "127.0.0.1", port: 0, socket: { open, data() {} } });
  onTestFinished(() => listener.stop(true));
  watch.address = `127.0.0.1:${listener.port}`;
  return watch;
}

export function outsidePipeline(address) {
  const [host, port] = address.split(":");
  const kafka = `'connector' = 'kafka', 'properties.bootstrap.servers' = '${address}', 'format' = 'json'`;
  const postgres = `'connector' = 'postgres-cdc', 'hostname' = '${host}', 'port' = '${port}', 'database-name' = 'd',
    'username' = 'u', 'password' = '\${env:MTBIN_SECRET_UNSET}'`;
  const sql = `
    CREATE TABLE orders (
      id BIGINT, city STRING, amount DECIMAL(10, 2), ts TIMESTAMP(3),
      part INT METADATA FROM 'partition' VIRTUAL, gross AS twice(amount), now AS PROCTIME(),
      WATERMARK FOR ts AS ts - INTERVAL '1' MINUTE
    ) WITH (${kafka}, 'topic' = 'orders', 'properties.security.protocol' = 'SASL_PLAINTEXT',
      'properties.sasl.mechanism' = 'PLAIN', 'properties.sasl.jaas.config' = '\${env:MTBIN_SECRET_UNSET}');
    CREATE TABLE returns WITH ('topic' = 'returns') LIKE orders;
    CREATE TABLE guessed WITH (${kafka}, 'topic' = 'guessed');
    CREATE TABLE shops (id INT PRIMARY KEY NOT ENFORCED, city STRING, name STRING)
      WITH ('connector' = 'jdbc', 'url' = 'jdbc:postgresql://${address}/d?user=u', 'table-name' = 'shops');
    CREATE TABLE rates (city STRING PRIMARY KEY NOT ENFORCED, rate INT)
      WITH (${postgres}, 'schema-name' = 'public', 'table-name' = 'rates', 'slot.name' = 'one');
    CREATE TABLE alerts (id BIGINT) WITH ('connector' = 'print');
    CREATE TABLE visits WITH ('connector' = 'filesystem', 'path' = 'visits', 'format' = 'csv');
    CREATE DATABASE crm WITH (${postgres}, 'slot.name' = 'two');
    CREATE CATALOG lake WITH ('type' = 'iceberg', 'catalog-type' = 'rest', 'uri' = 'http://${address}', 'warehouse' = 'w');
    CREATE CATALOG topics WITH ('type' = 'generic_in_memory', 'properties.bootstrap.servers' = '${address}');
    CREATE CATALOG kept WITH ('type' = 'filesystem', 'path' = 'kept');
    CREATE FUNCTION twice(x DECIMAL(10, 2)) RETURNS DECIMAL(12, 2) LANGUAGE SQL AS x * 2;

    CREATE MATERIALIZED TABLE hourly WITH (${kafka}, 'topic' = 'hourly') AS
      SELECT window_start, SUM(gross) AS gross FROM TUMBLE(TABLE orders, DESCRIPTOR(ts), INTERVAL '1' HOUR)
      GROUP BY window_start, window_end;
    CREATE MATERIALIZED TABLE daily WITH ('connector' = 'filesystem', 'path' = 'out', 'format' = 'parquet')
      FRESHNESS = INTERVAL '1' DAY AS SELECT CAST(window_start AS DATE) AS d, SUM(gross) AS gross FROM hourly GROUP BY 1;
    CREATE MATERIALIZED TABLE placed AS
      SELECT o.id, o.part, s.name FROM orders /*+ OPTIONS('scan.startup.mode' = 'latest-offset') */ o
      LEFT JOIN shops FOR SYSTEM_TIME AS OF o.now AS s ON o.city = s.city;
    CREATE MATERIALIZED TABLE remote WITH ('engine' = 'flink', 'engine.url' = 'http://${address}', ${kafka}, 'topic' = 'ids')
      AS SELECT id FROM returns;
    CREATE MATERIALIZED TABLE lake.sales.taxes WITH ('format-version' = '3') AS
      SELECT id, amount * rate AS tax FROM orders JOIN rates USING (city);
    CREATE MATERIALIZED TABLE kept.\`default\`.seen FRESHNESS = INTERVAL '1' HOUR AS SELECT SUM(n) AS n FROM visits;
    CREATE MATERIALIZED TABLE by_path AS SELECT SUM(visits.n) AS n FROM 'visits/*.csv';
    CREATE MATERIALIZED TABLE by_bucket AS SELECT SUM(n) AS n FROM 's3://b/*.csv' /*+ OPTIONS('s3.endpoint' = 'http://${address}') */;
    CREATE MATERIALIZED TABLE by_guess AS SELECT SUM(n) AS n FROM guessed;
    CREATE MATERIALIZED TABLE by_crm AS SELECT SUM(n) AS n FROM crm.leads;
    CREATE MATERIALIZED TABLE by_lake AS SELECT SUM(n) AS n FROM lake.raw.events;
    CREATE MATERIALIZED TABLE by_topic AS SELECT SUM(n) AS n FROM topics.\`default\`.clicks;
    CREATE VIEW above AS SELECT n + 1 AS n FROM by_guess`;
  return { name: "pipeline.sql", sql };
}
