import java.io.*;
import java.math.BigDecimal;
import java.nio.charset.StandardCharsets;
import java.time.*;
import java.time.format.DateTimeFormatter;
import java.util.*;
import org.apache.paimon.catalog.*;
import org.apache.paimon.data.*;
import org.apache.paimon.deletionvectors.append.*;
import org.apache.paimon.disk.IOManager;
import org.apache.paimon.index.*;
import org.apache.paimon.io.*;
import org.apache.paimon.manifest.*;
import org.apache.paimon.options.*;
import org.apache.paimon.predicate.*;
import org.apache.paimon.reader.*;
import org.apache.paimon.schema.*;
import org.apache.paimon.shade.jackson2.com.fasterxml.jackson.databind.*;
import org.apache.paimon.table.*;
import org.apache.paimon.table.sink.*;
import org.apache.paimon.table.source.*;
import org.apache.paimon.types.*;
import org.apache.paimon.utils.InternalRowUtils;

/**
 * Paimon's own library, driven by lines of JSON. Each line names a warehouse, a table and an action, and is answered with one line.
 * Values are spelled as in mtbin's results, in UTC.
 */
public class PaimonLines {
  static final ObjectMapper JSON = new ObjectMapper();
  static final IOManager SPILLS = IOManager.create(System.getProperty("java.io.tmpdir"));

  public static void main(String[] args) throws Exception {
    BufferedReader input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
    PrintStream output = new PrintStream(System.out, true, StandardCharsets.UTF_8);
    for (String line; (line = input.readLine()) != null; ) {
      try {
        output.println(JSON.writeValueAsString(Collections.singletonMap("result", answer(JSON.readTree(line)))));
      } catch (Throwable error) {
        StringWriter trace = new StringWriter();
        error.printStackTrace(new PrintWriter(trace));
        output.println(JSON.writeValueAsString(Map.of("error", trace.toString())));
      }
    }
    System.exit(0);
  }

  static Object answer(JsonNode request) throws Exception {
    Options options = new Options(Map.of("warehouse", request.get("warehouse").asText(), "cache-enabled", "false"));
    Catalog catalog = CatalogFactory.createCatalog(CatalogContext.create(options));
    Identifier name = Identifier.fromString(request.get("table").asText());
    String action = request.get("action").asText();
    if (action.equals("create")) return create(catalog, name, request);
    FileStoreTable table = ((FileStoreTable) catalog.getTable(name)).copy(mapOf(request.path("options")));
    switch (action) {
      case "write" -> write(table, request);
      case "compact" -> compact(table);
      case "delete" -> delete(table, request.get("every").asInt());
      case "alter" -> catalog.alterTable(name, changeOf(request.get("change")), false);
      case "tag" -> table.createTag(request.get("tag").asText());
      case "rollback" -> table.rollbackTo(request.get("snapshot").asLong());
      case "drop" -> catalog.dropTable(name, false);
      case "expire" -> table.newExpireSnapshots().config(ExpireConfig.builder().snapshotRetainMin(1).snapshotRetainMax(1).build()).expire();
      case "read" -> {
        return read(table, request.path("equal"));
      }
      default -> throw new IllegalArgumentException(action);
    }
    return table.snapshotManager().latestSnapshotId();
  }

  static Object create(Catalog catalog, Identifier name, JsonNode request) throws Exception {
    Schema.Builder schema = Schema.newBuilder().options(mapOf(request.path("options")));
    request.get("columns").fields().forEachRemaining(column -> schema.column(column.getKey(), typeOf(column.getValue())));
    catalog.createDatabase(name.getDatabaseName(), true);
    catalog.createTable(name, schema.primaryKey(listOf(request.path("key"))).partitionKeys(listOf(request.path("partitionBy"))).build(), false);
    return null;
  }

  static DataType typeOf(JsonNode type) {
    return DataTypeJsonParser.parseDataType(type);
  }

  static SchemaChange changeOf(JsonNode change) {
    String[] column = change.get(1).asText().split("\\.");
    return switch (change.get(0).asText()) {
      case "add" -> SchemaChange.addColumn(column, typeOf(change.get(2)), null, null);
      case "rename" -> SchemaChange.renameColumn(column, change.get(2).asText());
      case "retype" -> SchemaChange.updateColumnType(column, typeOf(change.get(2)), false);
      case "set" -> SchemaChange.setOption(change.get(1).asText(), change.get(2).asText());
      default -> SchemaChange.dropColumn(column);
    };
  }

  /** Each row begins with its kind, such as `+I`. */
  static void write(FileStoreTable table, JsonNode request) throws Exception {
    BatchWriteBuilder builder = table.newBatchWriteBuilder();
    if (request.has("overwrite")) builder.withOverwrite(mapOf(request.get("overwrite")));
    try (BatchTableWrite write = builder.newWrite(); BatchTableCommit commit = builder.newCommit()) {
      write.withIOManager(SPILLS);
      RowPartitionKeyExtractor keys = new RowPartitionKeyExtractor(table.schema());
      long bucketRows = table.coreOptions().dynamicBucketTargetRowNum();
      HashBucketAssigner assigner =
          new HashBucketAssigner(table.snapshotManager(), "lines", table.store().newIndexFileHandler(), 1, 1, 0, bucketRows, -1);
      for (JsonNode cells : request.get("rows")) {
        GenericRow row = new GenericRow(RowKind.fromShortString(cells.get(0).asText()), cells.size() - 1);
        for (int at = 1; at < cells.size(); at++) row.setField(at - 1, valueOf(cells.get(at), table.rowType().getTypeAt(at - 1)));
        switch (table.bucketMode()) {
          case HASH_DYNAMIC -> write.write(row, assigner.assign(keys.partition(row).copy(), keys.trimmedPrimaryKey(row).hashCode()));
          case KEY_DYNAMIC -> write.write(row, 0);
          default -> write.write(row);
        }
      }
      commit.commit(write.prepareCommit());
    }
  }

  static void compact(FileStoreTable table) throws Exception {
    BatchWriteBuilder builder = table.newBatchWriteBuilder();
    try (BatchTableWrite write = builder.newWrite(); BatchTableCommit commit = builder.newCommit()) {
      write.withIOManager(SPILLS);
      List<CommitMessage> messages = new ArrayList<>();
      if (table.bucketMode() == BucketMode.BUCKET_UNAWARE) {
        for (var task : new org.apache.paimon.append.AppendCompactCoordinator(table, false).run()) {
          messages.add(task.doCompact(table, (org.apache.paimon.operation.BaseAppendFileStoreWrite) table.store().newWrite("lines")));
        }
      } else {
        for (BucketEntry bucket : table.newSnapshotReader().bucketEntries()) write.compact(bucket.partition(), bucket.bucket(), true);
        messages.addAll(write.prepareCommit());
      }
      commit.commit(messages);
    }
  }

  /** Marks every so many rows of each file of an append table in deletion vectors, as Spark's DELETE does. */
  static void delete(FileStoreTable table, int every) throws Exception {
    Map<BinaryRow, BaseAppendDeleteFileMaintainer> maintainers = new HashMap<>();
    for (ManifestEntry entry : table.store().newScan().plan().files()) {
      var vector = table.coreOptions().deletionVectorBitmap64()
          ? new org.apache.paimon.deletionvectors.Bitmap64DeletionVector()
          : new org.apache.paimon.deletionvectors.BitmapDeletionVector();
      for (long row = 0; row < entry.file().rowCount(); row += every) vector.delete(row);
      maintainers
          .computeIfAbsent(entry.partition(), partition ->
              BaseAppendDeleteFileMaintainer.forUnawareAppend(table.store().newIndexFileHandler(), table.latestSnapshot().get(), partition))
          .notifyNewDeletionVector(entry.fileName(), vector);
    }
    List<CommitMessage> messages = new ArrayList<>();
    maintainers.forEach((partition, maintainer) -> {
      List<IndexFileMeta> added = new ArrayList<>(), removed = new ArrayList<>();
      for (IndexManifestEntry entry : maintainer.persist()) (entry.kind() == FileKind.ADD ? added : removed).add(entry.indexFile());
      messages.add(new CommitMessageImpl(partition, 0, null, new DataIncrement(List.of(), List.of(), List.of(), added, removed), CompactIncrement.emptyIncrement()));
    });
    try (BatchTableCommit commit = table.newBatchWriteBuilder().newCommit()) {
      commit.commit(messages);
    }
  }

  /** With a column and a value, it has Paimon skip partitions, buckets and files by what their manifests say. */
  static Object read(FileStoreTable table, JsonNode equal) throws Exception {
    RowType type = table.rowType();
    ReadBuilder builder = table.newReadBuilder();
    if (equal.isArray()) {
      int column = type.getFieldIndex(equal.get(0).asText());
      builder.withFilter(new PredicateBuilder(type).equal(column, valueOf(equal.get(1), type.getTypeAt(column))));
    }
    List<Object> rows = new ArrayList<>();
    builder.newRead().executeFilter().createReader(builder.newScan().plan()).forEachRemaining(row -> rows.add(new ArrayList<>(cellsOf(row, type).values())));
    return rows;
  }

  static Object valueOf(JsonNode cell, DataType type) throws RuntimeException {
    if (cell.isNull()) return null;
    String text = cell.asText();
    return switch (type.getTypeRoot()) {
      case BOOLEAN -> cell.asBoolean();
      case TINYINT -> Byte.parseByte(text);
      case SMALLINT -> Short.parseShort(text);
      case INTEGER -> Integer.parseInt(text);
      case BIGINT -> Long.parseLong(text);
      case FLOAT -> Float.parseFloat(text);
      case DOUBLE -> Double.parseDouble(text);
      case DECIMAL -> Decimal.fromBigDecimal(new BigDecimal(text), ((DecimalType) type).getPrecision(), ((DecimalType) type).getScale());
      case CHAR, VARCHAR -> BinaryString.fromString(text);
      case BINARY, VARBINARY -> Base64.getDecoder().decode(text);
      case DATE -> (int) LocalDate.parse(text).toEpochDay();
      case TIME_WITHOUT_TIME_ZONE -> (int) (LocalTime.parse(text).toNanoOfDay() / 1_000_000);
      case TIMESTAMP_WITHOUT_TIME_ZONE, TIMESTAMP_WITH_LOCAL_TIME_ZONE -> Timestamp.fromLocalDateTime(LocalDateTime.parse(text.replace(' ', 'T')));
      case ARRAY -> {
        List<Object> items = new ArrayList<>();
        for (JsonNode item : cell) items.add(valueOf(item, ((ArrayType) type).getElementType()));
        yield new GenericArray(items.toArray());
      }
      case MAP, MULTISET -> {
        Map<Object, Object> entries = new LinkedHashMap<>();
        cell.fields().forEachRemaining(entry ->
            entries.put(valueOf(JSON.valueToTree(entry.getKey()), partsOf(type)[0]), valueOf(entry.getValue(), partsOf(type)[1])));
        yield new GenericMap(entries);
      }
      default -> GenericRow.of(((RowType) type).getFields().stream().map(field -> valueOf(cell.get(field.name()), field.type())).toArray());
    };
  }

  static Object cellOf(Object value, DataType type) {
    if (value == null) return null;
    return switch (type.getTypeRoot()) {
      case BIGINT -> Math.abs((double) (Long) value) < 1L << 53 ? value : value.toString();
      case CHAR, VARCHAR, DECIMAL -> value.toString();
      case DATE -> LocalDate.ofEpochDay((Integer) value).toString();
      case TIME_WITHOUT_TIME_ZONE -> LocalTime.ofNanoOfDay((Integer) value * 1_000_000L).format(patternOf("HH:mm:ss", type));
      case TIMESTAMP_WITHOUT_TIME_ZONE, TIMESTAMP_WITH_LOCAL_TIME_ZONE -> ((Timestamp) value).toLocalDateTime().format(patternOf("uuuu-MM-dd HH:mm:ss", type));
      case ARRAY -> itemsOf((InternalArray) value, ((ArrayType) type).getElementType());
      case MAP, MULTISET -> {
        List<Object> keys = itemsOf(((InternalMap) value).keyArray(), partsOf(type)[0]);
        List<Object> values = itemsOf(((InternalMap) value).valueArray(), partsOf(type)[1]);
        Map<String, Object> entries = new LinkedHashMap<>();
        for (int at = 0; at < keys.size(); at++) entries.put(keys.get(at).toString(), values.get(at));
        yield entries;
      }
      case ROW -> cellsOf((InternalRow) value, (RowType) type);
      default -> value;
    };
  }

  static Map<String, Object> cellsOf(InternalRow row, RowType type) {
    Map<String, Object> cells = new LinkedHashMap<>();
    for (DataField field : type.getFields()) cells.put(field.name(), cellOf(InternalRowUtils.get(row, cells.size(), field.type()), field.type()));
    return cells;
  }

  static List<Object> itemsOf(InternalArray array, DataType type) {
    List<Object> items = new ArrayList<>();
    for (int at = 0; at < array.size(); at++) items.add(cellOf(InternalRowUtils.get(array, at, type), type));
    return items;
  }

  static DataType[] partsOf(DataType type) {
    if (type instanceof MapType map) return new DataType[] {map.getKeyType(), map.getValueType()};
    return new DataType[] {((MultisetType) type).getElementType(), DataTypes.INT()};
  }

  static DateTimeFormatter patternOf(String seconds, DataType type) {
    int digits = DataTypeChecks.getPrecision(type);
    return DateTimeFormatter.ofPattern(digits == 0 ? seconds : seconds + "." + "S".repeat(digits));
  }

  static Map<String, String> mapOf(JsonNode object) {
    Map<String, String> map = new HashMap<>();
    object.fields().forEachRemaining(entry -> map.put(entry.getKey(), entry.getValue().asText()));
    return map;
  }

  static List<String> listOf(JsonNode array) {
    List<String> list = new ArrayList<>();
    for (JsonNode item : array) list.add(item.asText());
    return list;
  }
}
