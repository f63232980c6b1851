import java.io.*;
import java.math.BigDecimal;
import java.sql.*;
import java.time.*;
import java.util.*;
import org.postgresql.PGConnection;

/** Postgres's JDBC driver against the port that it is given. It prints a line for each thing that it finds. */
public class PostgresJdbc {
  public static void main(String[] args) throws Exception {
    TimeZone.setDefault(TimeZone.getTimeZone("America/New_York"));
    try (Connection db = DriverManager.getConnection("jdbc:postgresql://127.0.0.1:" + args[0] + "/default_catalog", "ada", "")) {
      DatabaseMetaData meta = db.getMetaData();
      print("catalogs", meta.getCatalogs(), "TABLE_CAT");
      System.out.println("current " + db.getCatalog() + " " + db.getSchema());
      print("tables", meta.getTables(null, "default_database", "%", new String[] {"TABLE", "VIEW"}), "TABLE_NAME", "TABLE_TYPE");
      print("columns", meta.getColumns(null, null, "orders", "%"), "COLUMN_NAME", "TYPE_NAME", "DECIMAL_DIGITS", "IS_NULLABLE");
      print("keys", meta.getPrimaryKeys(null, null, "orders"), "COLUMN_NAME");
      print("indexes", meta.getIndexInfo(null, null, "orders", false, true), "INDEX_NAME");
      print("foreign keys", meta.getImportedKeys(null, null, "orders"), "FK_NAME");
      System.out.println("types " + meta.getTypeInfo().next() + " " + db.getTransactionIsolation() + " " + db.isValid(60));

      // From its fifth execution the driver names a statement, and asks for binary values.
      Set<String> seen = new TreeSet<>();
      try (PreparedStatement read = db.prepareStatement("SELECT * FROM things WHERE id = ? AND seen = ? AND born = ? AND sent = ?")) {
        read.setInt(1, 1);
        read.setTimestamp(2, Timestamp.valueOf("2025-03-01 12:00:00.123456"));
        read.setDate(3, java.sql.Date.valueOf("1999-12-31"));
        read.setObject(4, OffsetDateTime.parse("2025-07-01T12:00:00.5+02:00"));
        for (int run = 0; run < 8; run++) {
          ResultSet row = read.executeQuery();
          row.next();
          seen.add(List.of(row.getBoolean("flag"), row.getObject("tiny"), row.getLong("big"), row.getFloat("ratio"),
              row.getBigDecimal("price"), row.getString("name"), Arrays.toString(row.getBytes("raw")), row.getDate("born"),
              row.getObject("opens", LocalTime.class), row.getTimestamp("seen"), row.getTimestamp("sent").toInstant(),
              Arrays.toString((Object[]) row.getArray("tags").getArray()), row.getString("counts"),
              row.getMetaData().getColumnTypeName(7), row.getMetaData().getScale(7)).toString());
        }
      }
      System.out.println("values " + seen);

      db.setAutoCommit(false);
      try (PreparedStatement insert = db.prepareStatement("INSERT INTO orders VALUES (?, ?, ?, ?)")) {
        for (int id = 0; id < 500; id++) {
          insert.setLong(1, id);
          insert.setString(2, id == 7 ? null : "Oslo");
          insert.setBigDecimal(3, BigDecimal.valueOf(id, 1));
          insert.setObject(4, LocalDateTime.of(2025, 1, 1, 0, 0).plusHours(id));
          insert.addBatch();
        }
        System.out.println("batch " + Arrays.stream(insert.executeBatch()).sum());
      }
      db.commit();
      try (PreparedStatement read = db.prepareStatement("SELECT amount FROM orders WHERE city = ? ORDER BY id")) {
        read.setString(1, "Oslo");
        read.setFetchSize(64);
        BigDecimal sum = BigDecimal.ZERO;
        for (ResultSet row = read.executeQuery(); row.next(); ) sum = sum.add(row.getBigDecimal(1));
        System.out.println("fetched " + sum);
      }
      db.rollback();
      db.createStatement().executeUpdate("DELETE FROM orders WHERE id = 0");
      try {
        db.rollback();
      } catch (SQLException error) {
        System.out.println("rollback " + error.getSQLState());
      }
      db.setAutoCommit(true);

      StringWriter copied = new StringWriter();
      db.unwrap(PGConnection.class).getCopyAPI().copyOut("COPY (SELECT * FROM orders WHERE id = 7) TO STDOUT CSV", copied);
      System.out.print("copied " + copied);
      try (Statement endless = db.createStatement()) {
        endless.setQueryTimeout(1);
        endless.executeQuery("WATCH SELECT * FROM orders");
      } catch (SQLException error) {
        System.out.println("timeout " + error.getSQLState());
      }
    }
  }

  static void print(String title, ResultSet rows, String... columns) throws SQLException {
    List<String> lines = new ArrayList<>();
    while (rows.next()) {
      List<String> cells = new ArrayList<>();
      for (String column : columns) cells.add(rows.getString(column));
      lines.add(String.join(" ", cells));
    }
    System.out.println(title + " " + lines);
  }
}
