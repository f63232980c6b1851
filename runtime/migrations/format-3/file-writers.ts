/** The state of a filesystem sink named Parquet, and a file's extension told whether its rows were spooled. */
export const FILE_WRITERS = `
  UPDATE job_progress SET progress = json_set(
    json_remove(progress, '$.sinkState.parquet'),
    '$.sinkState.columnar', json(IIF(progress ->> '$.sinkState.parquet' IS NULL, 'null', json_object(
      'options', json_object(
        'format', 'parquet',
        'parquet.compression', COALESCE(progress ->> '$.sinkState.parquet.compression', 'SNAPPY')),
      'fields', progress -> '$.sinkState.parquet.fields'))),
    '$.sinkState.open', json((
      SELECT json_group_array(json_set(value, '$.isSpooled', json(IIF(value ->> 'name' LIKE '%.parquet', 'true', 'false'))))
      FROM json_each(progress, '$.sinkState.open'))))
  WHERE json_type(progress, '$.sinkState.open') = 'array'`;
