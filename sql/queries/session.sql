-- name: prepare
SET TimeZone = 'UTC';
SET enable_progress_bar = false;
SET python_enable_replacements = false;

-- name: limit_memory
SET memory_limit = $mib || 'MiB';

-- name: write_lazily
-- A draft that a crash cuts short is thrown away, and one that is published is first synced whole.
SET fsync_mode = 'NONE';
SET checkpoint_threshold = '128MiB';

-- name: allow_folders
SET allowed_directories = $folders;

-- name: is_sealed
SELECT current_setting('lock_configuration');

-- name: seal
SET enable_external_access = false;
SET lock_configuration = true;

-- name: checkpoint
CHECKPOINT;
