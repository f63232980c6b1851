/**
 * A file's position was known by its split. It has no whole digest until `DIGEST_FILES` has seen the file, and its
 * file id of 0 matches no file. A file that was guessed to be in Windows-1252 goes on in that charset.
 */
export const FILE_POSITIONS = `
  UPDATE job_positions SET json = json_patch(json, json_object(
    'name', split,
    'fileId', 0,
    'changedMs', json ->> 'modifiedMs',
    'length', CASE
      WHEN json ->> 'offset' = 0 AND json ->> 'rowGroup' = 0 THEN 0
      WHEN (SELECT COALESCE(value ->> '$.hints.format', value ->> '$.table.options.format')
            FROM jobs, json_each(jobs.json, '$.program.sources') WHERE jobs.id = job_id AND key = relation) = 'parquet'
        THEN job_positions.json ->> 'size'
      ELSE json ->> 'offset' END,
    'head', '',
    'blocks', '0',
    'tail', '',
    'sampledDigest', json ->> 'digest',
    'digest', NULL,
    'charset', IIF(json ->> 'isLegacy', 'windows-1252', NULL),
    'isLegacy', NULL))
  WHERE json ->> 'hasGrown' IS NOT NULL`;

/** A table that had completed with its files follows them again. It has released its state, so a change rebuilds it. */
export const FOLLOW_FILES = `
  UPDATE job_progress SET progress = json_patch(progress, '{"lacksState":true}')
    WHERE id IN (SELECT id FROM jobs WHERE status IN ('FINISHED', 'CANCELED'));
  CREATE TEMP TABLE completed AS SELECT id FROM jobs
    WHERE status = 'FINISHED' AND json ->> 'role' = 'serves' AND json ->> '$.program.engine' IS NULL AND EXISTS (
      SELECT 1 FROM json_each(jobs.json, '$.program.sources') WHERE value ->> '$.table.options.connector' = 'filesystem');
  UPDATE jobs SET status = 'RUNNING' WHERE id IN completed;
  UPDATE job_progress SET progress = json_patch(progress, '{"isAtEnd":true}') WHERE id IN completed;
  DROP TABLE completed`;
