-- False where a record under this name concerns the subject, but an adjustment under it cannot have changed it.
ALTER TABLE store.subjects ADD COLUMN is_adjustable BOOLEAN DEFAULT true;
