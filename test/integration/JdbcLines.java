import java.io.BufferedReader;
import java.io.InputStreamReader;
import java.sql.*;
import java.util.*;

/** Runs each line of its input through JDBC, and answers with one line: the rows, OK, or ERROR and the cause. */
public class JdbcLines {
  public static void main(String[] args) throws Exception {
    try (Connection connection = DriverManager.getConnection(args[0]);
        BufferedReader input = new BufferedReader(new InputStreamReader(System.in))) {
      for (String line; (line = input.readLine()) != null; ) {
        try (Statement statement = connection.createStatement()) {
          System.out.println(answer(connection, statement, line));
        } catch (Exception error) {
          Throwable cause = error;
          while (cause.getCause() != null) cause = cause.getCause();
          System.out.println("ERROR " + String.valueOf(cause.getMessage()).replace('\n', ' '));
        }
      }
    }
  }

  static String answer(Connection connection, Statement statement, String line) throws SQLException {
    if (line.equals("!where")) return connection.getCatalog() + "." + connection.getSchema();
    if (line.equals("!schemas")) return rows(connection.getMetaData().getSchemas());
    if (line.startsWith("SELECT")) return rows(statement.executeQuery(line));
    return statement.execute(line) ? rows(statement.getResultSet()) : "OK";
  }

  static String rows(ResultSet results) throws SQLException {
    List<Object[]> rows = new ArrayList<>();
    while (results.next()) {
      Object[] row = new Object[results.getMetaData().getColumnCount()];
      for (int column = 0; column < row.length; column++) row[column] = results.getObject(column + 1);
      rows.add(row);
    }
    return Arrays.deepToString(rows.toArray());
  }
}
