import com.fasterxml.jackson.databind.JsonNode;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.*;
import java.math.BigDecimal;
import java.nio.ByteBuffer;
import java.time.*;
import java.time.format.DateTimeFormatter;
import java.util.*;
import org.apache.hadoop.conf.Configuration;
import org.apache.iceberg.*;
import org.apache.iceberg.catalog.*;
import org.apache.iceberg.data.*;
import org.apache.iceberg.data.Record;
import org.apache.iceberg.deletes.*;
import org.apache.iceberg.expressions.Expressions;
import org.apache.iceberg.expressions.Literal;
import org.apache.iceberg.io.*;
import org.apache.iceberg.types.*;
import org.apache.iceberg.util.UUIDUtil;

/** Iceberg's library as a peer. Each line of input is a request in JSON, and values are spelled as mtbin spells them. */
public class IcebergLines {
  static final ObjectMapper JSON = new ObjectMapper();
  static final Map<String, Catalog> CATALOGS = new HashMap<>();

  public static void main(String[] arguments) throws Exception {
    var input = new BufferedReader(new InputStreamReader(System.in));
    for (String line; (line = input.readLine()) != null; ) {
      Map<String, Object> answer = new HashMap<>();
      try {
        answer.put("result", answer(JSON.readTree(line)));
      } catch (Throwable error) {
        var trace = new StringWriter();
        error.printStackTrace(new PrintWriter(trace));
        answer.put("error", trace.toString());
      }
      System.out.println(JSON.writeValueAsString(answer));
    }
  }

  static Object answer(JsonNode request) throws Exception {
    var properties = texts(request.get("catalog"));
    var catalog = CATALOGS.computeIfAbsent(properties.toString(), key -> CatalogUtil.buildIcebergCatalog("peer", properties, new Configuration()));
    var name = TableIdentifier.parse(request.get("table").asText());
    var action = request.get("action").asText();
    if (action.equals("create")) {
      var schema = SchemaParser.fromJson(request.get("schema"));
      catalog.createTable(name, schema, PartitionSpecParser.fromJson(schema, request.get("spec")), texts(request.get("properties")));
      return null;
    }
    Table table = request.has("metadata") ? fromFile(request.get("metadata").asText(), properties) : catalog.loadTable(name);
    switch (action) {
      case "read":
        var where = request.get("where");
        var scan = IcebergGenerics.read(table);
        if (where != null) scan = scan.where(Expressions.equal(where.get(0).asText(), JSON.treeToValue(where.get(1), Object.class)));
        return all(scan.build()).stream().map(row -> ((Map<?, ?>) spell(row, table.schema().asStruct())).values()).toList();
      case "lineage":
        return all(IcebergGenerics.read(table).project(MetadataColumns.schemaWithRowLineage(table.schema().select("id"))).build())
            .stream().map(row -> List.of(row.get(0), row.get(1), row.get(2))).toList();
      case "files":
        return all(table.newScan().planFiles()).stream().map(task -> Map.of(
            "partition", task.spec().partitionToPath(task.partition()),
            "rows", task.file().recordCount(),
            "deletes", task.deletes().stream().map(file -> file.content() + " " + file.format()).toList())).toList();
      case "operations":
        return all(CloseableIterable.withNoopClose(table.snapshots())).stream().map(Snapshot::operation).toList();
      case "change":
        change(table, request);
        return null;
      case "compact":
        compact(table);
        return null;
      case "expire":
        table.expireSnapshots().expireOlderThan(Long.MAX_VALUE).retainLast(1).commit();
        return null;
      case "rollback":
        table.manageSnapshots().rollbackTo(table.currentSnapshot().parentId()).commit();
        return null;
      case "tag":
        table.manageSnapshots().createTag("kept", table.currentSnapshot().snapshotId()).commit();
        return null;
      case "countTagged":
        return all(IcebergGenerics.read(table).useSnapshot(table.snapshot("kept").snapshotId()).build()).size();
      default:
        alter(table, action, request.get("with"));
        return null;
    }
  }

  static Table fromFile(String path, Map<String, String> properties) {
    var io = CatalogUtil.loadFileIO(ResolvingFileIO.class.getName(), properties, new Configuration());
    return new BaseTable(new StaticTableOperations(path, io), path);
  }

  static void alter(Table table, String action, JsonNode with) {
    String first = with.path(0).asText(), second = with.path(1).asText();
    switch (action) {
      case "addColumn" -> {
        var fill = with.has(2) ? Literal.of(with.get(2).asText()) : null;
        table.updateSchema().addColumn(with.has(3) ? with.get(3).asText() : null, first, Types.fromPrimitiveString(second), null, fill).commit();
      }
      case "renameColumn" -> table.updateSchema().renameColumn(first, second).commit();
      case "dropColumn" -> table.updateSchema().deleteColumn(first).commit();
      case "promote" -> table.updateSchema().updateColumn(first, Types.fromPrimitiveString(second)).commit();
      case "partitionBy" -> table.updateSpec().addField(first).commit();
      case "set" -> table.updateProperties().set(first, second).commit();
      default -> throw new IllegalArgumentException(action);
    }
  }

  /** One commit that deletes the rows with some ids, by position or by equality, and adds others. */
  static void change(Table table, JsonNode request) throws IOException {
    var ids = new HashSet<Long>();
    request.path("delete").forEach(id -> ids.add(id.asLong()));
    var rows = new ArrayList<Record>();
    request.path("rows").forEach(row -> rows.add((Record) parse(row, table.schema().asStruct())));
    var added = write(table, rows);
    if (ids.isEmpty()) {
      var append = table.newAppend();
      added.forEach(append::appendFile);
      append.commit();
      return;
    }
    var delta = table.newRowDelta().validateFromSnapshot(table.currentSnapshot().snapshotId());
    added.forEach(delta::addRows);
    var tasks = all(table.newScan().planFiles());
    if (request.path("byEquality").asBoolean()) deleteByEquality(table, tasks, ids, delta);
    else deleteByPosition(table, tasks, ids, delta);
    delta.commit();
  }

  static void deleteByEquality(Table table, List<FileScanTask> tasks, Set<Long> ids, RowDelta delta) throws IOException {
    var key = table.schema().select("id");
    var factory = new GenericFileWriterFactory.Builder(table).equalityFieldIds(new int[] {key.columns().get(0).fieldId()}).equalityDeleteRowSchema(key).build();
    var done = new HashSet<String>();
    for (var task : tasks) {
      if (!done.add(task.spec().specId() + " " + task.partition())) continue;
      var writer = factory.newEqualityDeleteWriter(outputs(table, formatOf(table)).newOutputFile(), task.spec(), task.partition());
      for (long id : ids) writer.write(GenericRecord.create(key).copy("id", parse(JSON.valueToTree(id), key.findType("id"))));
      writer.close();
      delta.addDeletes(writer.toDeleteFile());
    }
  }

  static void deleteByPosition(Table table, List<FileScanTask> tasks, Set<Long> ids, RowDelta delta) throws IOException {
    var byPath = new HashMap<String, FileScanTask>();
    tasks.forEach(task -> byPath.put(task.file().location(), task));
    var loader = new BaseDeleteLoader(file -> table.io().newInputFile(file));
    PartitioningWriter<PositionDelete<Record>, DeleteWriteResult> writer = TableUtil.formatVersion(table) >= 3
        ? new PartitioningDVWriter<>(outputs(table, FileFormat.PUFFIN), path -> {
          var earlier = byPath.get(path.toString()).deletes().stream().filter(file -> file.content() == FileContent.POSITION_DELETES).toList();
          return earlier.isEmpty() ? null : loader.loadPositionDeletes(earlier, path);
        })
        : new FanoutPositionOnlyDeleteWriter<>(new GenericFileWriterFactory.Builder(table).build(), outputs(table, formatOf(table)), table.io(), Long.MAX_VALUE, DeleteGranularity.PARTITION);
    var places = new Schema(table.schema().findField("id"), MetadataColumns.FILE_PATH, MetadataColumns.ROW_POSITION);
    for (var row : all(IcebergGenerics.read(table).project(places).build())) {
      if (!ids.contains(((Number) row.get(0)).longValue())) continue;
      var task = byPath.get(row.get(1).toString());
      writer.write(PositionDelete.<Record>create().set(task.file().location(), (Long) row.get(2)), task.spec(), task.partition());
    }
    writer.close();
    writer.result().deleteFiles().forEach(delta::addDeletes);
    writer.result().rewrittenDeleteFiles().forEach(delta::removeDeletes);
  }

  static void compact(Table table) throws IOException {
    var rewrite = table.newRewrite().validateFromSnapshot(table.currentSnapshot().snapshotId());
    all(table.newScan().planFiles()).forEach(task -> rewrite.deleteFile(task.file()));
    write(table, all(IcebergGenerics.read(table).build())).forEach(rewrite::addFile);
    rewrite.commit();
  }

  static List<DataFile> write(Table table, List<Record> rows) throws IOException {
    var writer = new FanoutDataWriter<>(new GenericFileWriterFactory.Builder(table).build(), outputs(table, formatOf(table)), table.io(), Long.MAX_VALUE);
    var key = new PartitionKey(table.spec(), table.schema());
    var internal = new InternalRecordWrapper(table.schema().asStruct());
    for (var row : rows) {
      key.partition(internal.wrap(row));
      writer.write(row, table.spec(), key.copy());
    }
    writer.close();
    return writer.result().dataFiles();
  }

  static FileFormat formatOf(Table table) {
    return FileFormat.fromString(table.properties().getOrDefault("write.format.default", "parquet"));
  }

  static OutputFileFactory outputs(Table table, FileFormat format) {
    return OutputFileFactory.builderFor(table, 0, 0).format(format).build();
  }

  static Object parse(JsonNode value, Type type) {
    if (value == null || value.isNull()) return null;
    var text = value.asText();
    switch (type.typeId()) {
      case BOOLEAN: return value.asBoolean();
      case INTEGER: return value.asInt();
      case LONG: return Long.parseLong(text);
      case FLOAT: return Float.parseFloat(text);
      case DOUBLE: return Double.parseDouble(text);
      case DECIMAL: return new BigDecimal(text);
      case DATE: return LocalDate.parse(text);
      case TIME: return LocalTime.parse(text);
      case TIMESTAMP, TIMESTAMP_NANO:
        var time = LocalDateTime.parse(text.replace(' ', 'T'));
        return type.toString().contains("tz") ? time.atOffset(ZoneOffset.UTC) : time;
      case UUID: return UUIDUtil.convert(Base64.getDecoder().decode(text));
      case FIXED: return Base64.getDecoder().decode(text);
      case BINARY: return ByteBuffer.wrap(Base64.getDecoder().decode(text));
      case LIST:
        var list = new ArrayList<Object>();
        value.forEach(item -> list.add(parse(item, type.asListType().elementType())));
        return list;
      case MAP:
        var map = new LinkedHashMap<Object, Object>();
        for (var entry : value.properties()) map.put(parse(JSON.valueToTree(entry.getKey()), type.asMapType().keyType()), parse(entry.getValue(), type.asMapType().valueType()));
        return map;
      case STRUCT:
        var fields = type.asStructType().fields();
        var record = GenericRecord.create(type.asStructType());
        for (int index = 0; index < fields.size(); index++) {
          record.set(index, parse(value.isArray() ? value.get(index) : value.get(fields.get(index).name()), fields.get(index).type()));
        }
        return record;
      default: return text;
    }
  }

  static Object spell(Object value, Type type) {
    if (value == null) return null;
    switch (type.typeId()) {
      case LONG: return Math.abs((double) (Long) value) < 0x1p53 ? value : value.toString();
      case DECIMAL: return ((BigDecimal) value).toPlainString();
      case DATE: return value.toString();
      case TIME: return DateTimeFormatter.ofPattern("HH:mm:ss.SSS").format((LocalTime) value);
      case TIMESTAMP, TIMESTAMP_NANO:
        var digits = "S".repeat(type.typeId() == Type.TypeID.TIMESTAMP ? 6 : 9);
        return DateTimeFormatter.ofPattern("uuuu-MM-dd HH:mm:ss." + digits).format((java.time.temporal.Temporal) value);
      case UUID: return UUIDUtil.convert((UUID) value);
      case BINARY: return org.apache.iceberg.util.ByteBuffers.toByteArray((ByteBuffer) value);
      case LIST: return ((List<?>) value).stream().map(item -> spell(item, type.asListType().elementType())).toList();
      case MAP:
        var map = new LinkedHashMap<Object, Object>();
        ((Map<?, ?>) value).forEach((key, item) -> map.put(key, spell(item, type.asMapType().valueType())));
        return map;
      case STRUCT:
        var members = new LinkedHashMap<String, Object>();
        for (var field : type.asStructType().fields()) members.put(field.name(), spell(((Record) value).getField(field.name()), field.type()));
        return members;
      default: return value;
    }
  }

  static <T> List<T> all(CloseableIterable<T> items) throws IOException {
    try (items) {
      var list = new ArrayList<T>();
      items.forEach(list::add);
      return list;
    }
  }

  static Map<String, String> texts(JsonNode object) {
    var map = new TreeMap<String, String>();
    for (var entry : object.properties()) map.put(entry.getKey(), entry.getValue().asText());
    return map;
  }
}
